"""Post-processing: errors, fluxes, point values, mass budgets and error indicators."""
