"""Registration by a divergence on a pyramid, after papers 1, 2 and 5. Start at `method.py`."""
