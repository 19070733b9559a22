"""How speckle changes along a stack: in time through a movie, and in depth through a volume."""
