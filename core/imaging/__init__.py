"""Prepare: from windows of a raster to clean samples on any grid of the working frame."""
