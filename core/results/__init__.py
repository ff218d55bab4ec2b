"""What searches and methods return."""
