"""Keypoints, their matches, and the edges that a swarm lines up."""
