"""Maps from one scale of grey to another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from ..images import Array
from .intensity import IntensityLaw

STEPS = 8192
KNOTS, PASSES = 97, 2


@dataclass(frozen=True, eq=False)
class ToneCurve:
    """A piecewise linear map, level beyond its ends. A repeated input makes a step."""

    inputs: Array = field(repr=False)
    outputs: Array = field(repr=False)

    def __call__(self, values: Array, dtype: type = float) -> Array:
        """Map values by a table, which is ten times as fast as a search among the knots."""
        low, span = self.inputs[0], self.inputs[-1] - self.inputs[0]
        places = (values - float(low)) * float(STEPS**2 / span)
        places = places.clip(0, STEPS**2, out=places).astype(np.float32, copy=False)
        np.sqrt(places, out=places)
        steps = places.astype(np.intp)
        places -= np.floor(places)
        table: list[Array] = [column.astype(dtype, copy=False) for column in self._table]
        levels, rises = table
        return levels.take(steps) + rises.take(steps) * places

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The curve's levels and rises, in steps that are finest at the dark end.

        That is where single-look speckle has most of its pixels.
        """
        shares = (np.arange(STEPS + 2) / STEPS) ** 2
        points = self.inputs[0] + shares * (self.inputs[-1] - self.inputs[0])
        levels = np.interp(points, self.inputs, self.outputs)
        return levels[:-1], np.diff(levels)


def to_scores(sample: Array) -> ToneCurve:
    """The map from a sample's values to standard normal scores."""
    ordered = np.sort(sample, axis=None)
    scores = special.ndtri(1 - 0.5 / len(ordered)) * np.linspace(-1, 1, KNOTS)
    ranks = special.ndtr(scores) * len(ordered) - 0.5
    return ToneCurve(np.asarray(np.interp(ranks, np.arange(len(ordered)), ordered)), scores)


def to_law(
    sample: Array, law: IntensityLaw, after: Callable[[Array], Array] | None = None
) -> ToneCurve:
    """The map that gives a sample's values a law, allowing for any stage that comes `after`."""
    scores = to_scores(sample)
    inside = np.abs(law.scores) < scores.outputs[-1]
    ends = scores.outputs[[0, -1]]
    points = np.r_[ends[0], law.scores[inside], ends[1]]
    low, high = law.intensities(ends)
    inputs = np.asarray(np.interp(points, scores.outputs, scores.inputs))
    curve = ToneCurve(inputs, wanted := np.r_[low, law.values[inside], high])
    if not after:
        return curve
    for _ in range(PASSES):
        # JPEG rings beyond the darkest value, which no curve can prevent, and its decoder clips.
        drawn = to_scores(after(curve(sample)).clip(low, high))
        shortfall = wanted - np.interp(points, drawn.outputs, drawn.inputs)
        curve = ToneCurve(inputs, np.sort(curve.outputs + shortfall))
    return curve
