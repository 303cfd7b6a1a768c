"""Restart files, which any number of ranks can read."""
