"""Many rasters at once: which pairs to match, and the corrections that satisfy all of those matches together."""
