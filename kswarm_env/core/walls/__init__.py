"""Walls: axis-aligned boxes, and the shortest ways round them."""
