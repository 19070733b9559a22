"""Likelihood engines and optimisers, which meet only in `protocol`."""
