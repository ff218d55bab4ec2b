"""Descriptors that two sensors have in common, and their correlation in small windows."""
