"""Penalised least squares between a model's bent autocorrelation and an image's.

The loss is the weighted squared misfit over the lags, plus a small multiple of the mean squared
distance of the log spectrum from an anchor. The anchor holds the fine texture, which a few lags do
not pin down. Levenberg and Marquardt's method minimises it inside the stationary region.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..images import Array
from ..lattice.inference.space import Space
from ..lattice.models import Lattice
from ..lattice.models.markov import MarkovModel
from ..progress import report
from ..stats.correlation import correlate

LEAST_LAG, MOST_LAG = 8, 64
NEAR_LAG = 5
SPECTRUM_PENALTY = 0.06
MOST_STEPS = 60
BENDING_GRID = np.cos(np.linspace(np.pi, 0, 1025))  # dense near ±1, where the map curves most


class Target:
    """An image's autocorrelation at the lags that are matched, and a torus to model it on."""

    def __init__(self, frame: Array) -> None:
        most = [min(MOST_LAG, side // 3) for side in frame.shape]
        measured, pairs = correlate(frame, *most)
        lags = np.indices(measured.shape) - np.reshape(most, (2, 1, 1))
        half_width = np.abs(lags[:, np.nan_to_num(measured) > 0.25]).max() + 1
        self.reach = np.minimum(most, max(LEAST_LAG, int(2.5 * half_width)))
        used = (np.abs(lags) <= self.reach[:, None, None]).all(axis=0) & (pairs > 0)
        used.flat[: used.size // 2 + 1] = False  # each pair of opposite lags once
        self.lags, self.values = lags[:, used], measured[used]

        # Near lags count most, and an error counts relative to 1 − correlation, which keeps smooth
        # speckle smooth.
        distance = np.abs(self.lags).max(axis=0)
        self.near = distance <= NEAR_LAG
        self.weights = pairs[used] / pairs.max() / np.maximum(distance / NEAR_LAG, 1) ** 2
        self.weights /= np.clip(1 - self.values, 0.02, 1)

        rows, columns = (fft.next_fast_len(int(max(64, 6 * r)), real=True) for r in self.reach)
        self.shape, self.torus = frame.shape, (rows, columns)
        self.frequencies = 2 * np.pi * fft.fftfreq(rows), 2 * np.pi * fft.rfftfreq(columns)
        # Taking off a frame's mean lowers every lag by the covariance's average over the frame.
        down, across = (
            np.maximum(1 - np.abs(fft.fftfreq(size, 1 / size)) / side, 0) / side
            for size, side in zip(self.torus, frame.shape, strict=True)
        )
        self.tent = np.outer(down, across)
        self.tent_spectrum = fft.rfft2(self.tent).real

    def lagged(self, spectrum: Array) -> Array:
        """A function of frequency as one of lag. Its value at lag zero is the function's mean."""
        return fft.irfft2(spectrum, self.torus)

    def at(self, values: Array, lags: Array) -> Array:
        """A function of lag, at the lags along the first axis of `lags`."""
        return values[lags[0] % self.torus[0], lags[1] % self.torus[1]]


@dataclass(frozen=True)
class Match:
    """How one ψ does."""

    psi: Array
    symbol: Array
    spectrum: Array
    variance: float  # about a frame's own mean
    correlation: Array  # of the field, at the target's lags
    misfit: Array  # of the intensities' correlation there
    drift: Array  # of the log spectrum from the anchor, less its mean, since the scale is free
    loss: float


class Matcher:
    """The loss for one model, one bending of its correlation, and one anchor ψ."""

    def __init__(self, target: Target, model: MarkovModel, bending: Array, anchor: Array) -> None:
        self.target, self.model, self.lattice = target, model, Lattice(model, target.shape)
        self.bent = np.polynomial.polynomial.polyval(BENDING_GRID, bending)
        self.bent_slope = np.gradient(self.bent, BENDING_GRID)
        stencil = model.operators
        occupied = stencil.weights.any(axis=0)
        self.offsets = (np.argwhere(occupied) - stencil.reach).T
        self.membership = stencil.weights[:, occupied].T
        self.anchor = np.log(self._spectrum(anchor)[1])

    def evaluate(self, psi: Array) -> Match:
        """Compare the model at ψ with the target."""
        target, (symbol, spectrum) = self.target, self._spectrum(psi)
        covariance = target.lagged(spectrum)
        covariance -= np.vdot(target.tent, covariance)
        correlation = target.at(covariance, target.lags) / covariance[0, 0]
        misfit = np.interp(correlation, BENDING_GRID, self.bent) - target.values
        drift = np.log(spectrum) - self.anchor
        drift -= target.lagged(drift)[0, 0]
        loss = target.weights @ misfit**2 + SPECTRUM_PENALTY * target.lagged(drift**2)[0, 0]
        return Match(psi, symbol, spectrum, covariance[0, 0], correlation, misfit, drift, loss)

    def minimise(self, match: Match) -> Match:
        """Descend from a match until the loss all but stops falling."""
        space, damping = Space.of(self.lattice), 10.0
        for _ in range(MOST_STEPS):
            report("Calibrating the autocorrelation")
            descent, matrix, metric = self.normal_equations(match)
            x, stretch = space.coordinates(match.psi), np.where(space.logged, 1 + match.psi, 1.0)
            for _ in range(12):
                damped = (matrix + damping * metric) * stretch * stretch[:, None]
                trial = self.evaluate(
                    space.parameters(space.target(x, descent * stretch, damped)[0])
                )
                if trial.loss < match.loss:
                    break
                damping *= 6
            else:
                break
            match, gain, damping = trial, 1 - trial.loss / match.loss, damping / 5
            if gain < 3e-3 and damping < 100 * SPECTRUM_PENALTY:
                break
        return match

    def normal_equations(self, match: Match) -> tuple[Array, Array, Array]:
        """Half of minus the gradient, half the Gauss–Newton matrix, and the penalty's metric."""
        target, power = self.target, self.model.power
        by_symbol = power * match.symbol ** -(power + 1)  # ∂spectrum/∂θₖ is this times wₖ(ω)
        origin = np.zeros((2, 1), int)

        def slopes(weight: Array, lags: Array = origin) -> Array:
            """∂/∂ψ of weight · spectrum, at some lags: each wₖ only shifts one transform."""
            shifted = lags[:, :, None] + self.offsets[:, None]
            by_theta = target.at(target.lagged(weight * by_symbol), shifted) @ self.membership
            by_ratio = target.at(target.lagged(weight), lags)
            return np.column_stack([by_theta, by_ratio])[:, : len(match.psi)]

        centred = slopes(np.ones_like(by_symbol), np.hstack([origin, target.lags]))
        centred -= slopes(target.tent_spectrum)
        jacobian = (centred[1:] - np.outer(match.correlation, centred[0])) / match.variance
        jacobian *= np.interp(match.correlation, BENDING_GRID, self.bent_slope)[:, None]

        inverse = 1 / match.spectrum
        rows = [
            self.membership.T @ slopes(by_symbol * inverse**2, self.offsets),
            slopes(inverse**2),
        ]
        means = slopes(inverse)[0]
        metric = np.vstack(rows)[: len(match.psi)] - np.outer(means, means)
        gradient = jacobian.T @ (target.weights * match.misfit)
        gradient += SPECTRUM_PENALTY * slopes(match.drift * inverse)[0]
        return (
            -gradient,
            (jacobian.T * target.weights) @ jacobian + SPECTRUM_PENALTY * metric,
            metric,
        )

    def _spectrum(self, psi: Array) -> tuple[Array, Array]:
        theta, ratio = self.lattice.split(psi)
        symbol = self.model.operators.symbol(theta, *self.target.frequencies)
        return symbol, self.model.variance(symbol) + ratio
