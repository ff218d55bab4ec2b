"""What a registration is in map coordinates, and its file."""
