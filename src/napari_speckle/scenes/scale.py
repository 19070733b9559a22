"""The scale of a frame's speckle, which decides what may be taken for its scene.

The network takes a pattern much wider than ten pixels for a scene, and then finds the sensor's
noise in the place of speckle. So it is also shown the frame binned by 3, 9, 27 and so on. Of the
patterns that it leaves at each binning, the speckle is the one with the most variance. A grain
fitted to the frame as it is has no such range of sizes, and checks that answer.
"""

from collections.abc import Iterator

import numpy as np

from ..images import Array, bin_image
from ..images.windows import best_window
from ..lattice.engines.observations import Observations
from ..lattice.engines.whittle.engine import WhittleEngine
from ..lattice.inference.optimisers import Stopping
from ..lattice.inference.problem import Problem
from ..lattice.models import Grain, Lattice, build_effects
from ..measurement.grain_limits import FEWEST_ACROSS
from ..measurement.grains import measure
from ..progress import reporting
from .levels import Levels
from .local import sample
from .network import infer
from .noise import size_in_window, speckle_size

FACTOR = 3  # between binnings, so that speckle is 3 to 9 pixels wide at one of them
FEWEST = FACTOR * FEWEST_ACROSS  # binned pixels a side
WINDOW = 512  # binned pixels a side, on which a grain is fitted
# The ratio of two widths from which they are of different patterns. A scene changes its speckle's
# by under a fifth in ``benchmarks.scenes under``.
WIDER = 1.5
# The size's relative error. An even pattern eight across has less, and writing in one place more.
LOOSEST = 0.1


def find_scale(frame: Array) -> int:
    """The binning for a frame, in which NaN marks what has no speckle."""
    variances = {}
    for scale, binned in _coarser(frame):
        rest, size = _pattern(binned)
        # Anything finer is well within the range of the binning before, and anything wider a beam.
        if FACTOR <= size <= min(binned.shape) / FEWEST_ACROSS:
            variances[scale] = rest
    if variances:
        variances[1] = _pattern(frame)[0]
    scale = max(variances, key=variances.__getitem__, default=1)
    # Vessels or grass can outweigh fine speckle, but a grain takes them for uneven brightness.
    return 1 if scale > 1 and WIDER * _grain(frame, scale)[0] < FACTOR * scale else scale


def is_one_pattern(frame: Array, rest: Array, scale: int) -> bool:
    """Whether a grain matches the frame as it is, and is wider than what a scene left."""
    size, matches = _grain(frame, scale)
    return matches and size > WIDER * np.sqrt(rest.prod())


@reporting(None)
def _grain(frame: Array, scale: int) -> tuple[float, bool]:
    """The size of a frame's grain, or the most that it can be; and whether that is all there is."""
    part = frame[best_window(~np.isnan(frame), scale * WINDOW)]
    seen, spread = ~np.isnan(part), np.nanstd(part)
    if min(part.shape) < FEWEST or seen.sum() < FEWEST**2 or not 0 < spread < np.inf:
        return np.nan, False
    if (FEWEST_ACROSS * speckle_size(part) > part.shape).any():  # a fit would say so, in minutes
        return np.nan, False
    lattice, effects = Lattice(Grain(), part.shape), build_effects(seen, "constant", {})
    data = Observations.of(part / spread, seen, lattice, effects, True)
    found = measure(Problem(data, WhittleEngine), "auto", Stopping())
    assert found.grain
    if limits := found.grain.limits.get("grain_size"):
        return limits[1], False
    cautions = {note.kind for note in found.warnings} - {"few_grains", "no_contrast"}
    size, error = found.grain.values["grain_size"], found.grain.stderr["grain_size"]
    return size, not cautions and error < LOOSEST * size


def _coarser(frame: Array) -> Iterator[tuple[int, Array]]:
    scale = 1
    while min(frame.shape) >= FACTOR * FEWEST:
        scale, frame = FACTOR * scale, bin_image(frame, FACTOR)
        if np.count_nonzero(~np.isnan(frame)) >= FEWEST**2:
            yield scale, frame


def _pattern(frame: Array) -> tuple[float, float]:
    """The variance and the lesser width of what the network takes for speckle."""
    levels = Levels.above_pedestal(sample(frame)[0])
    encoded = levels.encode(frame)
    found = infer(encoded)
    scene = np.exp(found.scene)
    rest = encoded - scene
    size = size_in_window(rest / (scene * found.error))
    return levels.unit**2 * float(np.nanvar(rest)), float(size.min())
