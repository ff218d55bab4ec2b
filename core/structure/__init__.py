"""What two sensors have in common, as fields that can be correlated."""
