"""From files to a pair of images in one working frame: bands, nodata and masks."""
