"""Check the user's data, and convert them to UFL."""
