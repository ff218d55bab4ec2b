"""The pipeline that every method runs in, and one module per method."""
