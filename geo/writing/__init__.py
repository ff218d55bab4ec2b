"""Output files: formats, tables, sidecars, and the staging that keeps them all or none."""
