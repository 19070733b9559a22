"""Adjusting a fitted stencil so that simulated intensities have the image's autocorrelation.

ReML weighs every frequency of the normal scores alike, and the map to intensities then bends their
correlation. So simulations use a second set of coefficients, matched to the image's own
autocorrelation after that bending.
"""

from collections.abc import Sequence

import numpy as np

from ..fitting.appearance import Calibration
from ..images import Array
from ..models import Lattice, Model
from ..models.stationarity import MARGIN
from .correlation_loss import Match, Matcher, Target
from .intensity import IntensityLaw
from .texture import Texture

# Errors at near lags. A texture is kept if it is good enough, or only slightly worse than the
# Gaussian field.
GOOD_ENOUGH, SLIGHTLY_WORSE = 0.04, 0.01
MOST_TEXTURES = 3
STEEPEST_APERTURE = 3


def calibrate(
    frame: Array,
    law: IntensityLaw,
    fitted: Lattice,
    psi: Array,
    models: Sequence[Model],
    textures: Sequence[Texture] = (),
) -> Calibration:
    """Calibrate the first of `models` that does well enough, starting from the fit ψ.

    Their stencils must each contain the one before, and the fitted one. The first of `textures`
    that can take the image's autocorrelation is used, if any can.
    """
    target, gaussian, chosen = Target(frame), law.bending(), None

    def error(match: Match) -> float:
        return float(np.abs(match.misfit[target.near]).max(initial=0))

    for model in models:
        lattice = Lattice(model, fitted.shape)
        start = embed(fitted, psi, lattice)
        matcher = Matcher(target, lattice, gaussian, start)
        before = matcher.evaluate(start)
        best = matcher.minimise(before)
        if error(best) < GOOD_ENOUGH:
            break
    for texture in textures[:MOST_TEXTURES]:
        bending = texture.bending(law)
        anchor = _aperture(target, lattice, bending)
        matcher = Matcher(target, lattice, bending, anchor)
        match = matcher.minimise(matcher.evaluate(anchor))
        if error(match) < max(GOOD_ENOUGH, error(best) + SLIGHTLY_WORSE):
            best, chosen = match, texture
            break
    params = lattice.params(best.psi, 1 / best.variance)
    return Calibration(model, params, chosen, int(target.reach.max()), error(before), error(best))


def embed(small: Lattice, psi: Array, large: Lattice) -> Array:
    """The ψ that gives a larger stencil the same weights."""
    theta, ratio = small.split(psi)
    weights = np.tensordot(theta, small.model.operators.weights, 1)
    return np.append(_coefficients(weights, large), [ratio] * large.model.noise)


def _coefficients(weights: Array, lattice: Lattice) -> Array:
    """The θ that gives each offset of a centred table its weight."""
    stencil = lattice.model.operators
    margins = [
        (reach - side // 2,) * 2 for reach, side in zip(stencil.reach, weights.shape, strict=True)
    ]
    return np.tensordot(stencil.weights, np.pad(weights, margins), 2) / stencil.weights.sum(
        axis=(1, 2)
    )


def _aperture(target: Target, lattice: Lattice, bending: Array) -> Array:
    """A ψ whose spectrum is nearly flat inside an ellipse and falls steeply outside, as a wave's.

    Its symbol is 1 + q(ω)ᵏ, with the quadratic form q fitted to the image's autocorrelation.
    """
    from scipy import ndimage, optimize

    stencil = lattice.model.operators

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
        return np.append(_coefficients(-weights / (1 + weights[order, order]), lattice), 0.0)

    def misfit(x: Array, order: int) -> Array:
        return np.sqrt(target.weights) * matcher.evaluate(aperture(x, order)).misfit

    matcher = Matcher(target, lattice, bending, aperture(np.zeros(3), 1))
    for order in range(min(STEEPEST_APERTURE, *stencil.reach), 0, -1):
        found = optimize.least_squares(
            misfit, np.zeros(3), bounds=(-3, [7, 7, 3]), ftol=1e-2, args=(order,)
        )
        psi = aperture(found.x, order)
        if 1 - psi[:-1] @ stencil.weights.sum(axis=(1, 2)) > MARGIN:  # else too steep to represent
            break
    return psi
