"""Adjusting a fitted stencil so that simulated intensities have the image's autocorrelation.

ReML weighs every frequency of the normal scores alike, and the map to intensities then bends their
correlation. So simulations use a second set of coefficients, matched to the image's own
autocorrelation after that bending.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..images import Array
from ..models import Lattice, Model
from ..models.autoregressions import Autoregression
from ..models.markov import MarkovModel
from ..models.stationarity import MARGIN
from ..models.stencil import Stencil
from .correlation_loss import Match, Matcher, Target
from .intensity import IntensityLaw
from .texture import Texture

# Errors at near lags. A texture is kept if it is good enough, or only slightly worse than the
# Gaussian field.
GOOD_ENOUGH, SLIGHTLY_WORSE = 0.04, 0.01
MOST_TEXTURES = 3
STEEPEST_APERTURE = 3


@dataclass(frozen=True)
class Calibration:
    """The model and parameters that simulations use in place of the ReML ones.

    They are chosen so that the autocorrelation, after mapping to intensities, is the image's out
    to `max_lag`. `error_before` and `error_after` are the largest differences from it over lags
    −5…5. With a `texture`, the model is that of the two parts of a complex field.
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

    def choices(self) -> list[str]:
        """What was done, in words."""
        texts = [
            "Calibration: the mapping bends the autocorrelation, so simulations use a second set "
            "of coefficients, adjusted after ReML. Near lags are then off by at most "
            f"{self.error_after:.3f}; with ReML's own, by {self.error_before:.3f}."
        ]
        if self.error_after >= self.error_before:
            texts = [
                f"Calibration: none lowers ReML's error at near lags, {self.error_before:.3f}."
            ]
        if self.texture:
            texts.append(
                "Texture: the image has the thin dark lines of interference, so simulations take "
                "the modulus of a complex field, of coherent ratio "
                f"{self.texture.coherent_ratio:g}."
            )
        return texts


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
    textures: Sequence[Texture] = (),
) -> Calibration:
    """Calibrate the first of `models` that does well enough, starting from the fit ψ.

    Their stencils must each contain the one before, and the fitted one. The first of `textures`
    that can take the image's autocorrelation is used, if any can. Nothing is kept that does worse
    than the fit itself.
    """
    target, gaussian, chosen = Target(frame), law.bending(), None

    def error(match: Match) -> float:
        return float(np.abs(match.misfit[target.near]).max(initial=0))

    tried: list[tuple[MarkovModel, Match]] = []
    for model in models:
        start = embed(fitted, psi, model)
        matcher = Matcher(target, model, gaussian, start)
        before = matcher.evaluate(start)
        tried += [(model, before), (model, matcher.minimise(before))]
        if error(tried[-1][1]) < GOOD_ENOUGH:
            break
    # The loss also counts far lags and the spectrum, so lowering it may not help the near lags.
    widest, (model, best) = model, min(tried, key=lambda pair: error(pair[1]))
    for texture in textures[:MOST_TEXTURES]:
        bending = texture.bending(law)
        anchor = _aperture(target, widest, bending)
        matcher = Matcher(target, widest, bending, anchor)
        match = matcher.minimise(matcher.evaluate(anchor))
        if error(match) < min(max(GOOD_ENOUGH, error(best) + SLIGHTLY_WORSE), error(before)):
            model, best, chosen = widest, match, texture
            break
    params = Lattice(model, frame.shape).params(best.psi, 1 / best.variance)
    return Calibration(model, params, chosen, int(target.reach.max()), error(before), error(best))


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


def _aperture(target: Target, model: MarkovModel, bending: Array) -> Array:
    """A ψ whose spectrum is nearly flat inside an ellipse and falls steeply outside, as a wave's.

    Its symbol is 1 + q(ω)ᵏ, with the quadratic form q fitted to the image's autocorrelation.
    """
    from scipy import ndimage, optimize

    stencil = model.operators

    def aperture(x: Array, order: int) -> Array:
        # q = a(2 − 2 cos ω₀) + b(2 − 2 cos ω₁) + 2c sin ω₀ sin ω₁, with c² < ab
        down, across = np.exp(x[:2])
        mixed = np.tanh(x[2]) * np.sqrt(down * across) / 2
        form = [
            [-mixed, -down, mixed],
            [-across, 2 * (down + across), -across],
            [mixed, -down, -mixed],
        ]
        weights = np.pad([[1.0]], order)
        for _ in range(order):
            weights = ndimage.convolve(weights, form, mode="constant")
        return np.append(_coefficients(-weights / (1 + weights[order, order]), stencil), 0.0)

    def misfit(x: Array, order: int) -> Array:
        return np.sqrt(target.weights) * matcher.evaluate(aperture(x, order)).misfit

    matcher = Matcher(target, model, bending, aperture(np.zeros(3), 1))
    for order in range(min(STEEPEST_APERTURE, *stencil.reach), 0, -1):
        found = optimize.least_squares(
            misfit, np.zeros(3), bounds=(-3, [7, 7, 3]), ftol=1e-2, args=(order,)
        )
        psi = aperture(found.x, order)
        if 1 - psi[:-1] @ stencil.weights.sum(axis=(1, 2)) > MARGIN:  # else too steep to represent
            break
    return psi
