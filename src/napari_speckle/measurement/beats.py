"""Whether a still pattern interferes with the moving one, or is only added to it.

Where still light is bright, its beats with the moving light make a pixel flicker more: at a share
s, the mean squared change D grows with the pixel's level I as 2D / (1 + s)⟨I⟩. Under an added
pattern it does not. The level is judged from a third frame, far from the two that give the change.
"""

import numpy as np

from ..images import Array
from ..images.stacks import Stack
from ..lattice.inference.robust import long_run_covariance
from .band import Band
from .correlator import centred

PIXELS, MOST_TRIPLES = 2**20, 48
LEAST_GROWTH, CLEAR = 0.5, 2.0  # a share of what beats give; errors by which to fall short of it


def interferes(frames: Stack, band: Band, reach: Array, still: float) -> bool:
    """False only if the flicker clearly does not grow with the still pattern."""
    maps, totals, length = np.zeros((2, *band.shape)), np.zeros(2), len(frames)
    for first in frames.spread(PIXELS, MOST_TRIPLES):
        triple = np.array([frames.frame((first + k * length // 3) % length) for k in range(3)])
        triple = triple + 0 * triple.sum(axis=0)  # the pixels that all three have
        if not np.isnan(triple).all():
            pair = np.array([(triple[1] - triple[2]) ** 2, (triple[1] + triple[2]) / 2])
            maps += band.detail(triple[:1]) * centred(pair)
            totals += np.nanmean(pair, axis=(1, 2))
    change, level = maps.sum(axis=(1, 2))
    if not (level > 0 and totals.min() > 0):
        return True
    slope, beating = change / level, 2 * totals[0] / totals[1] / (1 + still)
    spread = long_run_covariance([(maps[0] - slope * maps[1]) / level], maps[1] != 0, reach)
    return bool(slope + CLEAR * np.sqrt(abs(spread.item())) > LEAST_GROWTH * beating)
