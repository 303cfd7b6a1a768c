"""What follows from a solution: errors, fluxes, samples, indicators and refinement."""
