"""The multifrontal Cholesky factorisation of a lattice, ordered by nested dissection."""
