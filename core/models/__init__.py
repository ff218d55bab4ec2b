"""The transform models, from a shift to a displacement field, and their parameters."""
