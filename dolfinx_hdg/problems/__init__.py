"""Drivers that tie forms, condensation and the trace solver together."""
