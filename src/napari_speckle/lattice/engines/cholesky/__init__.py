"""The exact likelihood from sparse Cholesky factors."""
