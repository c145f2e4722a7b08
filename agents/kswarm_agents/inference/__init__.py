"""Runs trained networks without torch."""
