"""Repairs of the faults that a frame itself shows, before it is measured or despeckled."""
