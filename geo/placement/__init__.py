"""Where a raster lies: its CRS, vertical datum, geotransform, GCPs, RPCs or geolocation arrays."""
