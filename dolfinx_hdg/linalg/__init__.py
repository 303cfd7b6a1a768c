"""Solving the system on the traces."""
