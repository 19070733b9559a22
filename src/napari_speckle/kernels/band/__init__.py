"""Cholesky factors of band matrices: their derivatives, inverses, solves and samples."""
