"""Repairs of the faults that a movie itself shows, before anything is measured along it."""
