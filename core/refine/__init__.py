"""Refine: carry a candidate down the pyramid to a fraction of a pixel."""
