"""Fitting an aperture that varies, so that simulations have the frame's local variograms."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...images import Array
from ...lattice.inference.variation import cell_design, homogeneity
from ...lattice.models.basis import Basis
from ...progress import report
from .mosaic import ApertureMap

CELL_GRAINS, FEWEST_CELLS, MOST_CELLS = 5, 6, 20  # a side
# The p-value, and the scatter of the variogram between zones, from which the aperture is mapped.
CHANCE, SCATTER = 1e-4, 0.08
MOST_SPLINES, KNOTS = 7, 24  # a side; of the stored maps
STEP, STEPS, FARTHEST = 0.2, 5, 0.7  # of the logs: for slopes; how many are taken; at most
WAYS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
RIDGE = np.array([0.08, 0.08, 0.08, 0.3])  # keeps a map level where it changes nothing
# A prior under which the k-th smoothest function has a coefficient of about 0.3/k^¾, over the
# variance that one grain leaves in the variograms. Without it, a small frame's map follows chance.
ROUGHNESS = 110


def map_aperture(
    frame: Array, scores: Array, grain: float, draw: Callable[[ApertureMap], Array]
) -> ApertureMap | None:
    """None if the speckle's normal `scores` are alike everywhere, or too few to tell.

    `draw` simulates a few whole frames, with the same random numbers each time.
    """
    observed = ~np.isnan(scores)
    counts = np.minimum(np.array(frame.shape) // max(CELL_GRAINS * grain, 12), MOST_CELLS)
    if counts.min() < FEWEST_CELLS:
        return None
    rows, columns = (
        np.equal.outer(np.arange(count), np.arange(side) * count // side).astype(np.float32)
        for count, side in zip(counts.astype(int), frame.shape, strict=True)
    )
    lag, pixels = max(round(grain / 3), 1), rows @ observed @ columns.T

    def variograms(images: Array, lags: set[int]) -> Array:
        """Sums of squared differences in each cell, in four directions at each lag."""
        centred = np.where(observed, (images - np.nanmean(frame)) / np.nanstd(frame), np.nan)
        padded = np.pad(centred.astype("f4"), [(0, 0), *[(max(lags),) * 2] * 2], "reflect")
        (height, width), sums = frame.shape, []
        for down, across in np.vstack([k * WAYS for k in sorted(lags)]) + max(lags):
            changes = padded[:, down : down + height, across : across + width] - centred
            sums.append(rows @ np.nan_to_num(np.mean(changes**2, axis=0)) @ columns.T)
        return np.array(sums)

    try:
        design = cell_design(Basis.of((3, 3), observed), rows, columns, observed)
        basis = Basis.of(tuple(np.minimum(counts // 2, MOST_SPLINES).astype(int)), observed)
    except ValueError:  # the pixels lie in a strip
        return None
    level = rows @ np.where(observed, frame - np.nanmean(frame), 0) @ columns.T
    if not _varies(variograms(scores[None] * np.nanstd(frame), {lag}), design, level):
        return None

    lags, used = {1, lag, 2 * lag, 4 * lag}, pixels > 0
    functions = cell_design(basis, rows, columns, observed)[:, used] / pixels[used]
    weights = pixels[used] / pixels.sum()

    def mapped(coefficients: Array) -> ApertureMap:
        return ApertureMap(basis.expand(coefficients, (KNOTS, KNOTS)).clip(-FARTHEST, FARTHEST))

    def simulated(coefficients: Array) -> Array:
        report("Mapping the aperture")
        return variograms(draw(mapped(coefficients)), lags)

    def near(sums: Array) -> Array:
        return np.maximum(ndimage.gaussian_filter(sums, (0, 0.8, 0.8))[:, used], 1e-30)

    # Gauss and Newton's method on the relative misfits. A cell answers to the maps at that cell.
    wanted, coefficients = variograms(frame[None], lags), np.zeros((4, basis.size))
    found, nudges = simulated(coefficients), STEP * np.eye(4)[..., None] * np.eye(basis.size)[0]
    slopes = np.log([near(simulated(nudge)) / near(found) for nudge in nudges]) / STEP
    jacobian = np.einsum("mvc,fc->mfvc", slopes, functions * weights**0.5).reshape(
        nudges[0].size, -1
    )
    roughness = ROUGHNESS * np.arange(basis.size) ** 1.5 * grain**2 / observed.sum()
    ridge = np.add.outer(RIDGE, roughness).ravel()
    inverse = np.linalg.inv(jacobian @ jacobian.T + np.diag(ridge))

    def judged(trial: Array, found: Array) -> tuple[float, Array]:
        """The loss, and the step from there."""
        misfit = ((wanted - found)[:, used] / near((wanted + found) / 2) * weights**0.5).ravel()
        pull = ridge * trial.ravel()
        step = inverse @ (jacobian @ misfit - pull)
        return misfit @ misfit + pull @ trial.ravel(), step.reshape(trial.shape)

    loss, step = judged(coefficients, found)
    for _ in range(STEPS):
        lower, onward = judged(trial := coefficients + step, simulated(trial))
        if lower < loss:
            coefficients, loss, step = trial, lower, onward
        else:
            step = step / 3
    return mapped(coefficients)


def _varies(sums: Array, design: Array, level: Array) -> bool:
    """Beyond what goes with the `level`: noise makes dark parts rougher wherever they lie."""
    pixels = np.maximum(design[0], 1)
    sums = sums / sums.sum(axis=(1, 2), keepdims=True) * design[0].sum() - design[0]
    sums -= level * np.tensordot(sums, level / pixels)[:, None, None] / np.sum(level**2 / pixels)
    effects = np.tensordot(sums, design[1:] / pixels, ((1, 2), (1, 2))) / design[0].sum()
    return np.linalg.norm(effects, axis=1).max() > SCATTER and homogeneity(sums, design) < CHANCE
