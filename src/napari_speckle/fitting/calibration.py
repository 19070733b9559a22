"""Adjusting a fitted stencil so that simulated intensities have the image's autocorrelation.

ReML weighs every frequency of the normal scores alike, and the map to intensities then bends
their correlation. This is a penalised least-squares fit of the bent autocorrelation to the
image's, by Levenberg and Marquardt's method. The penalty keeps the log spectrum near ReML's,
which holds the fine texture that a few lags do not pin down.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..images import Array
from ..models import Lattice, Model
from ..progress import report
from ..reml.space import Space
from ..stats.correlation import correlate
from .appearance import Calibration
from .intensity import IntensityLaw

LEAST_LAG, MOST_LAG = 8, 64
NEAR_LAG = 5
SPECTRUM_PENALTY = 1e-3  # for the mean squared change of the log spectrum
MOST_STEPS = 60
BENDING_GRID = np.cos(np.linspace(np.pi, 0, 1025))  # dense near ±1, where the map curves most


@dataclass(frozen=True)
class _State:
    psi: Array
    symbol: Array
    spectrum: Array
    covariance: Array
    correlation: Array  # of the scores, at the fitted lags
    misfit: Array  # of the intensities' correlation there
    loss: float


def calibrate(
    frame: Array, law: IntensityLaw, fitted: Lattice, psi: Array, model: Model
) -> Calibration:
    """Calibrate `model`, whose stencil must contain the fitted one, starting from the fit ψ."""
    report("Calibrating the autocorrelation")
    lattice = Lattice(model, fitted.shape)
    space, start = Space.of(lattice), embed(fitted, psi, lattice)
    problem = _Match(frame, law, lattice, start)
    state = first = problem.state(start)
    damping = 1.0
    for _ in range(MOST_STEPS):
        gradient, matrix, metric = problem.normal_equations(state)
        x = space.coordinates(state.psi)
        stretch = np.where(space.logged, 1 + state.psi, 1.0)
        for _ in range(12):
            damped = (matrix + damping * metric) * stretch * stretch[:, None]
            trial = problem.state(space.parameters(space.target(x, gradient * stretch, damped)[0]))
            if trial.loss < state.loss:
                break
            damping *= 6
        else:
            break
        state, gain, damping = trial, 1 - trial.loss / state.loss, damping / 5
        if gain < 2e-3 and damping < 10 * SPECTRUM_PENALTY:
            break
    params = lattice.params(state.psi, 1 / state.covariance[0, 0])
    before, after = (float(np.abs(s.misfit).max()) for s in (first, state))
    return Calibration(model, params, int(max(problem.reach)), before, after)


def embed(small: Lattice, psi: Array, large: Lattice) -> Array:
    """The ψ that gives a larger stencil the same weights."""
    theta, ratio = small.split(psi)
    inner, outer = small.model.operators, large.model.operators
    margins = [(wide - narrow,) * 2 for wide, narrow in zip(outer.reach, inner.reach, strict=True)]
    weights = np.pad(np.tensordot(theta, inner.weights, 1), margins)
    theta = np.tensordot(outer.weights, weights, 2) / outer.weights.sum(axis=(1, 2))
    return np.append(theta, [ratio] * large.model.noise)


class _Match:
    """The loss, on a torus several times as wide as the lags that are matched."""

    def __init__(self, frame: Array, law: IntensityLaw, lattice: Lattice, start: Array) -> None:
        self.lattice, self.stencil = lattice, lattice.model.operators
        most = [min(MOST_LAG, side // 3) for side in frame.shape]
        measured, pairs = correlate(frame, *most)
        lags = np.indices(measured.shape) - np.reshape(most, (2, 1, 1))
        # Two and a half times the half-width of the central peak, in any direction.
        width = np.abs(lags[:, np.nan_to_num(measured) > 0.25]).max() + 1
        self.reach = np.minimum(most, max(LEAST_LAG, int(2.5 * width)))
        order = np.arange(measured.size).reshape(measured.shape)
        used = (np.abs(lags) <= self.reach[:, None, None]).all(axis=0)
        used &= (order > measured.size // 2) & (pairs > 0)
        self.lags, self.target = lags[:, used], measured[used]

        # Near lags count most. An error is judged against 1 − correlation, which keeps smooth
        # speckle smooth.
        distance = np.abs(self.lags).max(axis=0)
        self.weights = (
            1 / np.maximum(distance / NEAR_LAG, 1) ** 2 / np.clip(1 - self.target, 0.02, 1)
        )
        self.weights *= pairs[used] / pairs.max()
        self.weights /= np.maximum(np.abs(self.target[distance <= NEAR_LAG]).sum(), 1) ** 0 * 60

        self.torus = tuple(fft.next_fast_len(int(max(64, 6 * r)), real=True) for r in self.reach)
        self.frequencies = (
            2 * np.pi * fft.fftfreq(self.torus[0]),
            2 * np.pi * fft.rfftfreq(self.torus[1]),
        )
        # Taking off a frame's mean lowers every lag by the covariance's average over the frame.
        folded = [np.abs(fft.fftfreq(size, 1 / size)) for size in self.torus]
        tents = (
            np.maximum(1 - f / side, 0) / side for f, side in zip(folded, frame.shape, strict=True)
        )
        self.tent = np.outer(*tents)
        series = law.bending()
        self.bent = np.polynomial.polynomial.polyval(BENDING_GRID, series)
        self.bent_slope = np.gradient(self.bent, BENDING_GRID)
        self.offsets = np.argwhere(self.stencil.weights.any(axis=0)) - self.stencil.reach
        self.membership = self.stencil.weights[:, self.stencil.weights.any(axis=0)].T
        self.anchor = np.log(self._spectrum(start)[1])

    def state(self, psi: Array) -> _State:
        symbol, spectrum = self._spectrum(psi)
        covariance = self._lagged(spectrum)
        correlation = self._standardised(covariance, covariance)
        misfit = np.interp(correlation, BENDING_GRID, self.bent) - self.target
        change = self._change(spectrum)
        loss = self.weights @ misfit**2 + SPECTRUM_PENALTY * self._lagged(change**2)[0, 0]
        return _State(psi, symbol, spectrum, covariance, correlation, misfit, float(loss))

    def normal_equations(self, state: _State) -> tuple[Array, Array, Array]:
        """Minus the loss's gradient and its Gauss–Newton matrix, both halved; and a step metric.

        A coefficient shifts lags by its offsets, so one transform serves for all of them.
        """
        power, noise = self.lattice.model.power, int(self.lattice.model.noise)
        by_symbol = power * state.symbol ** -(power + 1)  # ∂spectrum/∂θₖ = this · wₖ
        slope = self._lagged(by_symbol)
        shifted = self._at(slope, self.lags[:, :, None] + self.offsets.T[:, None]) @ self.membership
        at_zero = self._at(slope, self.offsets.T) @ self.membership
        averaged = self._at(self._lagged(by_symbol * fft.rfft2(self.tent).real), self.offsets.T)
        averaged = averaged @ self.membership
        if noise:
            shifted = np.pad(shifted, ((0, 0), (0, 1)))
            at_zero, averaged = np.append(at_zero, 1.0), np.append(averaged, self.tent[0, 0])
        variance = state.covariance[0, 0] - np.vdot(self.tent, state.covariance)
        jacobian = (shifted - averaged - np.outer(state.correlation, at_zero - averaged)) / variance
        jacobian *= np.interp(state.correlation, BENDING_GRID, self.bent_slope)[:, None]

        # The same for the log spectrum, less its mean, since the scale is free.
        relative, inverse = by_symbol / state.spectrum, 1 / state.spectrum

        def projections(function: Array) -> Array:
            by_theta = self._at(self._lagged(function * relative), self.offsets.T) @ self.membership
            return np.append(by_theta, [self._lagged(function * inverse)[0, 0]] * noise)

        sums = self.offsets.T[:, :, None] + self.offsets.T[:, None]
        metric = np.zeros((len(state.psi), len(state.psi)))
        count = self.membership.shape[1]
        metric[:count, :count] = (
            self.membership.T @ self._at(self._lagged(relative**2), sums) @ self.membership
        )
        if noise:
            metric[-1] = metric[:, -1] = projections(inverse)
        means = projections(np.ones_like(inverse))
        metric -= np.outer(means, means)
        gradient = jacobian.T @ (self.weights * state.misfit)
        gradient += SPECTRUM_PENALTY * projections(self._change(state.spectrum))
        matrix = (jacobian.T * self.weights) @ jacobian + SPECTRUM_PENALTY * metric
        return -gradient, matrix, metric

    def _spectrum(self, psi: Array) -> tuple[Array, Array]:
        theta, ratio = self.lattice.split(psi)
        symbol = self.stencil.symbol(theta, *self.frequencies)
        return symbol, symbol**-self.lattice.model.power + ratio

    def _change(self, spectrum: Array) -> Array:
        change = np.log(spectrum) - self.anchor
        return change - self._lagged(change)[0, 0]

    def _standardised(self, values: Array, covariance: Array) -> Array:
        average = np.vdot(self.tent, covariance)
        return (self._at(values, self.lags) - average) / (covariance[0, 0] - average)

    def _lagged(self, spectrum: Array) -> Array:
        return fft.irfft2(spectrum, self.torus)

    def _at(self, values: Array, lags: Array) -> Array:
        return values[lags[0] % self.torus[0], lags[1] % self.torus[1]]
