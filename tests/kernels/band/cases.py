"""Seeded band matrices for the kernel tests."""

import numpy as np

from napari_speckle import kernels

#: (n, bandwidth): the degenerate ones, then either side of each size at which the code changes.
SHAPES = [
    *[(1, 0), (1, 5), (7, 0), (5, 4), (5, 30), (40, 1), (40, 8), (40, 9), (10, 9), (30, 70)],
    *[(23, 12), (24, 23), (25, 24), (48, 24), (49, 25), (97, 47), (96, 48), (300, 33), (260, 130)],
]


def random_band(n, bandwidth, seed=0):
    """Normal entries, with NaN in the corner that must be ignored."""
    band = np.random.default_rng(seed).normal(size=(n, bandwidth + 1)).T
    band[np.add.outer(range(bandwidth + 1), range(n)) >= n] = np.nan
    return band


def positive_definite(n, bandwidth, seed=0):
    band = random_band(n, bandwidth, seed)
    band[0] = np.abs(band[0]) + 4 * np.sqrt(bandwidth) + 6
    return band


def sar(shape, rho):
    return kernels.lattice_precision(shape, [(0, 1), (0, -1), (1, 0), (-1, 0)], rho)


def assert_close(actual, expected, tolerance=1e-12):
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()
