"""Fitting an image, and everything that is done with the result."""
