"""The debiased Whittle likelihood, from the products of pixels at near lags."""
