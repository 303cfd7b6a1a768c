"""Static condensation of any hybridized form onto its traces."""
