"""Fit Gaussian lattice models to speckle images by ReML, and simulate new speckle."""
