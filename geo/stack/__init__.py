"""Many rasters against one reference: finding them, running the pairs, remembering what is done, and the table."""
