"""Many rasters, each against one reference or all together: finding and running them, the journal and the summary."""
