"""Finds the bodies near a UAV without looking at all of them. It changes no result."""
