"""What the algorithms have in common."""
