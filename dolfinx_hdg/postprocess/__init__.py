"""What follows from a solution: errors, fluxes, samples and indicators."""
