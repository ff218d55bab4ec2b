"""Registration on arrays: prepare, propose, refine, verify. Knows neither GDAL nor QGIS."""
