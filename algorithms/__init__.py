"""One module per Processing algorithm: parameters in, one call to `geo`, outputs out.

QGIS imports these at its start, so they import `geo` and `core` only when they run.
"""
