"""Dates or polarisations of one scene, which help each other.

Each is what they have in common times a change of its own. The changes are found against the median
scene, so that what happens on one date stays there. What is common has the looks of all the dates.
"""

import warnings
from itertools import pairwise

import numpy as np

from ...images import Array
from ...progress import report, reporting
from ..estimation import Survey, estimate_scene
from ..local import local_mean

MOST_DATES = 32  # in memory at once; more would gain little
REACH = 4.0  # pixels, over which fine texture is weighed against the speckle that is left


def groups(count: int) -> list[range]:
    """Runs of consecutive dates that are despeckled together, as equal in length as may be."""
    ends = np.linspace(0, count, 1 + -(-count // MOST_DATES)).astype(int).tolist()
    return [range(*pair) for pair in pairwise(ends)]


def despeckle_series(dates: Array) -> Array:
    """The scene of each of some (dates, rows, columns)."""
    levels = Survey.of(*dates).levels
    floor = levels.floor - 1e-6 * levels.unit
    light = np.maximum(dates - floor, 1e-6 * levels.unit) / levels.unit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of pixels that no date has
        typical = np.nanmedian(_scenes(light, 0.0), axis=0)
        changes = _scenes(light / typical, 0.5)
        common = np.nanmean(light := light / changes, axis=0)
        counts = np.sum(~np.isnan(light), axis=0)
        noise = np.nanvar(light / common, axis=0, ddof=1) / counts
    # The dates' scatter says how much of their mean's roughness is speckle. The rest is scene.
    smooth = estimate_scene(common).scene
    rough = common / smooth - 1
    share = local_mean(noise, 4 * REACH) / (local_mean(rough**2, REACH) + 1e-30)
    kept = np.nan_to_num(1 - share).clip(0, 1)
    return floor + levels.unit * changes * smooth * (1 + kept * rough)


def _scenes(frames: Array, done: float) -> Array:
    scenes = np.empty(frames.shape)
    for k, frame in enumerate(frames):
        report("Separating the dates from their speckle", done + k / len(frames) / 2)
        with reporting(None):
            scenes[k] = estimate_scene(frame).scene
    return scenes
