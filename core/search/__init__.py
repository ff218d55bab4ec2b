"""Propose: searches that return several distinct candidate poses."""
