"""How two images line up, in pictures and in figures. Nothing here moves an image."""
