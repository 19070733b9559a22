"""Fits of a whole movie or volume."""
