"""Similarity measures on the joint histogram."""
