"""Dates or polarisations of one scene, which help each other.

Each is what they have in common times a change of its own. The changes are found against the median
scene, so that what happens on one date stays there. What is common has the looks of all the dates.
"""

import warnings
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ...images import Array
from ...progress import report, reporting
from ..estimation import Estimated, Survey, estimate_scene
from ..local import local_mean
from ..noise import size_in_window

MOST_DATES = 32  # in memory at once; more would gain little
# Pixels, and grains, over which a change or a fine texture is weighed against the speckle.
REACH, REACH_GRAINS = 4.0, 3.0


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
        typical = np.nanmedian([found.scene for found in _scenes(light, 0.0)], axis=0)
        changes = _clear_changes(_scenes(light / typical, 0.5))
        common = np.nanmean(light := light / changes, axis=0)
        counts = np.sum(~np.isnan(light), axis=0)
        scatter = np.nanvar(light, axis=0, ddof=1) / counts
    # The dates' scatter says how much of their mean's roughness is speckle. The rest is scene.
    smooth = estimate_scene(common).scene
    rough = common / smooth - 1
    reach = max(REACH, REACH_GRAINS * size_in_window(rough).mean())
    share = local_mean(scatter / smooth**2, 4 * reach) / (local_mean(rough**2, reach) + 1e-30)
    kept = np.nan_to_num(1 - share).clip(0, 1)
    return floor + levels.unit * changes * smooth * (1 + kept * rough)


def _clear_changes(estimates: Iterable[Estimated]) -> Array:
    """How each date differs from the rest, but only as far as that stands out from its error."""
    scenes, errors = np.stack([(found.scene, found.stderr) for found in estimates], axis=1)
    logs = np.log(scenes)
    overall = np.nanmedian(logs, axis=(1, 2), keepdims=True)
    logs -= overall
    logs -= np.nanmedian(
        logs, axis=0
    )  # what all have is the error of the scene that was divided out
    for log, error in zip(logs, errors / scenes, strict=True):
        power = np.maximum(local_mean(log**2, REACH), log**2 / 4) + 1e-30
        log *= np.clip(1 - local_mean(error**2, REACH) / power, 0, 1)
    return np.exp(overall + logs)


def _scenes(frames: Array, done: float) -> Iterator[Estimated]:
    for k, frame in enumerate(frames):
        report("Separating the dates from their speckle", done + k / len(frames) / 2)
        with reporting(None):
            found = estimate_scene(frame)
        yield found
