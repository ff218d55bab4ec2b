"""The `crossreg` command: a thin layer over `crossreg.geo`, derived from its signatures and docstrings."""
