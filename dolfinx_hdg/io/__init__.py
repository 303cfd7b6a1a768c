"""Mesh files in, solution files out."""
