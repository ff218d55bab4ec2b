"""Applies a transform to rasters, heights and vector layers."""
