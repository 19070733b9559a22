"""Speckle size and contrast across a frame, and decorrelation along a stack."""
