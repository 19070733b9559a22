"""Adjusting a fitted stencil so that simulated intensities have the image's autocorrelation.

ReML weighs every frequency of the normal scores alike, and the map to intensities then bends their
correlation. So simulations use a second set of coefficients, matched to the image's own
autocorrelation after that bending.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..images import Array
from ..lattice.models import Lattice, Model
from ..lattice.models.autoregressions import Autoregression
from ..lattice.models.markov import MarkovModel
from ..lattice.models.stencil import Stencil
from .correlation_loss import Match, Matcher, Target
from .intensity import IntensityLaw
from .version_1 import Texture

GOOD_ENOUGH = 0.04  # an error at near lags


@dataclass(frozen=True)
class Calibration:
    """The model and parameters that simulations use in place of the ReML ones.

    They are chosen so that the autocorrelation, after mapping to intensities, is the image's out
    to `max_lag`. `error_before` and `error_after` are the largest differences from it over lags
    −5…5. Only fits saved in version 1 have a `texture`, of a complex field with these parts.
    """

    model: Model
    params: dict[str, float]
    texture: Texture | None
    max_lag: int
    error_before: float
    error_after: float

    @property
    def psi(self) -> Array:
        """The coefficients and, if there is noise, the variance ratio."""
        return self.model.psi(self.params)

    def describe(self) -> str:
        """What was done, in words."""
        if self.error_after >= self.error_before:
            return f"Calibration: none lowers ReML's error at near lags, {self.error_before:.3f}."
        return (
            "Calibration: the mapping bends the autocorrelation, so simulations use a second set "
            "of coefficients, adjusted after ReML. Near lags are then off by at most "
            f"{self.error_after:.3f}; with ReML's own, by {self.error_before:.3f}."
        )


def can_calibrate(model: Model) -> bool:
    """Whether this is an autoregression with a symmetric stencil."""
    stencilled = isinstance(model, Autoregression) and model.neighbours is None and model.operators
    return bool(stencilled and stencilled.point_symmetric)


def calibrate(
    frame: Array,
    law: IntensityLaw,
    fitted: MarkovModel,
    psi: Array,
    models: Sequence[MarkovModel],
) -> Calibration:
    """Calibrate the first of `models` that does well enough, starting from the fit ψ.

    Their stencils must each contain the one before, and the fitted one. Nothing is kept that does
    worse than the fit itself.
    """
    target, bending = Target(frame), law.bending()

    def error(match: Match) -> float:
        return float(np.abs(match.misfit[target.near]).max(initial=0))

    tried: list[tuple[MarkovModel, Match]] = []
    for model in models:
        start = embed(fitted, psi, model)
        matcher = Matcher(target, model, bending, start)
        before = matcher.evaluate(start)
        tried += [(model, before), (model, matcher.minimise(before))]
        if error(tried[-1][1]) < GOOD_ENOUGH:
            break
    # The loss also counts far lags and the spectrum, so lowering it may not help the near lags.
    model, best = min(tried, key=lambda pair: error(pair[1]))
    params = Lattice(model, frame.shape).params(best.psi, 1 / best.variance)
    return Calibration(model, params, None, int(target.reach.max()), error(before), error(best))


def embed(small: MarkovModel, psi: Array, large: MarkovModel) -> Array:
    """The ψ that gives a larger stencil the same weights."""
    count = len(small.coefficient_names)
    weights = np.tensordot(psi[:count], small.operators.weights, 1)
    return np.append(_coefficients(weights, large.operators), [psi[count:].sum()] * large.noise)


def _coefficients(weights: Array, stencil: Stencil) -> Array:
    """The θ that gives each offset of a centred table its weight."""
    margins = np.subtract(stencil.reach, np.array(weights.shape) // 2)
    totals = np.tensordot(stencil.weights, np.pad(weights, np.c_[margins, margins]), 2)
    return totals / stencil.weights.sum(axis=(1, 2))
