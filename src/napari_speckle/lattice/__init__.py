"""The papers' Gaussian lattice models: what they are, their likelihoods, and ReML."""
