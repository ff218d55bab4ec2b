"""One module for the experiments of each paper. `published.py` runs them."""
