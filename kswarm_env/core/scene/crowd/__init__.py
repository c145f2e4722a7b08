"""Pedestrians generated from the seed. They are walked when an episode is laid out, and replayed like a recording."""
