"""The observation, a file for each block of it."""
