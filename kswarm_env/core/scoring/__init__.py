"""Collisions, rewards and the end of an episode."""
