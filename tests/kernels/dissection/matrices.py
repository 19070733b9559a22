"""Random positive definite matrices on lattices."""

import math
from itertools import product

import numpy as np
from scipy import sparse


def cross(axes, steps):
    """The offsets that are up to this many steps away, along the axes."""
    return [o for o in product(range(-steps, steps + 1), repeat=axes) if np.abs(o).sum() <= steps]


def on_lattice(shape, offsets, seed=0, density=1.0, periodic=False, sites=None, border=0):
    """A diagonally dominant matrix that joins a share of the sites at these offsets.

    `periodic` is for all axes or for each, `sites` a boolean image, and `border` a count of rows.
    """
    rng, size = np.random.default_rng(seed), math.prod(shape)
    places, links = np.indices(shape).reshape(len(shape), -1), sparse.csr_array((size, size))
    for offset in offsets:
        moved = np.where(periodic, (places.T + offset) % shape, places.T + offset)
        kept = ((moved >= 0) & (moved < shape)).all(axis=1) & (rng.random(size) < density)
        ends = np.flatnonzero(kept), np.ravel_multi_index(moved[kept].T, shape)
        links += sparse.csr_array((rng.uniform(-1, 0.3, kept.sum()), ends), shape=(size, size))
    if sites is not None:
        links = links[sites.ravel()][:, sites.ravel()]
    if border:
        dense = rng.uniform(-0.1, 0.1, (border, links.shape[0] + border))
        links = sparse.vstack([sparse.hstack([links, np.zeros((links.shape[0], border))]), dense])
    return dominant(links)


def dominant(links):
    """The symmetric part of a matrix, with a diagonal that makes it positive definite."""
    links = links + links.T
    matrix = sparse.csr_array(links + sparse.diags_array(abs(links).sum(axis=1) + 0.5))
    matrix.sort_indices()
    return matrix


def intrinsic(shape, seed=0):
    """The singular precision of an intrinsic CAR field, with random weights."""
    links = abs(on_lattice(shape, np.eye(len(shape), dtype=int), seed))
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
