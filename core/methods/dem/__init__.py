"""Registration of DEMs, with the template matching of paper 4. Start at `method.py`."""
