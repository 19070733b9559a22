"""The likelihood's sums over frequencies, and its global search."""
