"""Speckle in the order that nature makes it: waves, their modulus, the scene, then the camera."""
