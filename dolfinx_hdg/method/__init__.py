"""The interior-penalty method, stated in UFL."""
