"""What users' input passes through: files, limits, settings, and their own code."""
