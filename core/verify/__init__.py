"""Verify: the one judge of every method's answer."""
