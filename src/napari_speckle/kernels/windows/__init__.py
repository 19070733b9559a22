"""Moments and products of nearby pixels."""
