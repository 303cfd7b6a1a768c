"""Keeping solutions within bounds, without losing mass."""
