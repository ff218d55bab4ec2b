"""What depends on the computer: threads, memory, caches, optional packages and the oldest versions."""
