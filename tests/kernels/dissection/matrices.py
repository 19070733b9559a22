"""Random positive definite matrices on lattices."""

import math
from itertools import product

import numpy as np
from scipy import sparse


def cross(axes, steps):
    """The offsets that are up to this many steps away, along the axes."""
    return [o for o in product(range(-steps, steps + 1), repeat=axes) if np.abs(o).sum() <= steps]


def on_lattice(shape, offsets, seed=0, density=1.0):
    """A diagonally dominant matrix that joins a share of the sites at these offsets."""
    rng, size = np.random.default_rng(seed), math.prod(shape)
    sites, links = np.indices(shape).reshape(len(shape), -1), sparse.csr_array((size, size))
    for offset in offsets:
        moved = sites.T + offset
        kept = ((moved >= 0) & (moved < shape)).all(axis=1) & (rng.random(size) < density)
        ends = np.flatnonzero(kept), np.ravel_multi_index(moved[kept].T, shape)
        links += sparse.csr_array((rng.uniform(-1, 0.3, kept.sum()), ends), shape=(size, size))
    links += links.T
    matrix = sparse.csr_array(links + sparse.diags_array(abs(links).sum(axis=1) + 0.5))
    matrix.sort_indices()
    return matrix
