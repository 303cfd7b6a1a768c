"""A conservative limiter, which keeps solutions within given bounds. `limiter.py` is the entry."""
