"""Repairs of the faults that a recording itself shows, before its speckle is measured."""
