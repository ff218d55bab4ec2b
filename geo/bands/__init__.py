"""The bands of one file, brought onto one of them."""
