"""Fitting a `Grain`: the choice of profile, and its check against the measured autocorrelation."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..images import Array
from ..lattice.engines.whittle.engine import WhittleEngine
from ..lattice.inference.optimisers import Ascent, Stopping
from ..lattice.inference.problem import Problem
from ..lattice.inference.starts import value_at
from ..lattice.models import Grain
from ..lattice.models.grain import generic_peak
from ..progress import report

# A generic profile is only near the truth, so it is fitted to the strong frequencies that set its
# width, and not to the weak ones that pin down a known profile.
FLEXIBLE_FLOOR = 0.4
# The log-likelihood that a profile must gain for a coefficient of its own. Speckle's frequencies
# are not independent, so chance gains several times what it would on Gaussian pixels.
PENALTIES = {"square": 1.0, "coherent": 8.0}
# By how much a profile may fit the strong frequencies worse than the generic profile does. The
# right one stays under this in over 99% of simulated frames.
MOST_SHORTFALL = 1.3
MOST_SHIFT = 0.08  # of a width, from the generic profile's, beyond which a profile is wrong
# By how much the measured peak may differ from a profile in its log width, times the root of the
# number of grains. Chance scatters that by 0.5 in ``benchmarks.grains``, and real B-mode has 2.
# A pupil's sharp edge in the spectrum vouches for it, but any smooth peak may pass for the others.
WIDENINGS = {"round": 2.0, "square": 2.0, "gaussian": 1.3, "coherent": 1.3}
# The least skewness of the pixels, in the same unit, for an aperture's profile to be tried. Those
# are of intensities, whose tail is bright. Ink and log scales have a dark one.
LEAST_SKEW = -3.0
MOST_EXCESS = 1.2  # a profile's variance over the pixels': two errors, at 20 grains across
COMPARING_STEPS, COMPARING_GAIN = 12, 0.3
KNOWN_GAP, FLEXIBLE_GAP = 0.04, 0.08  # in the autocorrelation, that is tolerated
CHANCE_GAP = 2.0  # more, over the square root of the number of grains
# The top of a peak ends here, in widths: somewhat beyond its half height. What a generic profile
# misses of it is a cubic in the radius, which has a cusp, and is fitted to at least so many lags.
TOP, CUBIC, FEWEST_LAGS = 0.8, 3, 8
# The usual size of its terms, and the least roughness of the lags about it: with these, binary
# patterns get their plain widths, and tiles of a real OCT scan scatter as their errors say.
USUAL_TERM, SMOOTHEST = 0.3, 0.001
UNCHECKED = 0.025  # on round pupils of 1.7 to 2.5 pixels, it is 2% to 8% too narrow
# Widths in pixels between which a pupil's spectrum comes to fill every frequency. Real radar of 1.7
# has a fifth of its variance fitted as noise, which moves its numbers by twice this doubt.
ALIASED, NOISE_DOUBT = (1.75, 2.0), 0.25
WEAK = 0.3  # the share of the frequencies that speckle of 3 pixels leaves to noise alone
HALF_HEIGHT = 0.35, 0.7  # widths: the ring around it
FLANK, FOOT = 1.25, 2.0  # widths: where a pupil's peak has ended, and its first ring too


class Peak(NamedTuple):
    """The measured autocorrelation's peak, as multiples of the fitted one's width and height."""

    width: float = 1.0
    height: float = 1.0
    noise: float | None = None  # the white variance above it, if that is not as fitted


@dataclass(frozen=True)
class Trial:
    """One profile, fitted."""

    model: Grain
    problem: Problem
    engine: WhittleEngine
    ascent: Ascent
    refuted: bool = False  # by a generic profile that fits better, at other widths

    @property
    def loglik(self) -> float:
        """The greatest log-likelihood that was reached."""
        return self.ascent.best.loglik

    @property
    def grains(self) -> float:
        """How many grains the observed pixels hold."""
        area = 1 / abs(np.linalg.det(self.model.axes(self.ascent.best.psi)))
        return self.engine.products.pairs[0, 0] / max(area / self.model.binning**2, 1)

    @property
    def excess(self) -> float:
        """The variance that is fitted, over that of the pixels."""
        at, products = self.ascent.best, self.engine.products
        fitted = at.scale * self.engine.covariances(at.psi, False)[0, 0, 0]
        return float(fitted * products.pairs[0, 0] / products.sums[0, 0])

    @cached_property
    def unevenness(self) -> float:
        """The variance of slow changes of brightness, over the speckle's."""
        at = self.ascent.best
        return (
            self.engine.background(at.scale * self.engine.covariances(at.psi, False)[0]) / at.scale
        )

    @cached_property
    def peak(self) -> Peak:
        """The peak as it was measured. An aperture's profile that matches is that already.

        A generic profile only helps to find it: it gives the ellipse, and the lags to look at.
        """
        radii, measured, fitted = self._between(0, TOP)
        if self.model.profile != "flexible" or len(radii) < FEWEST_LAGS:
            return Peak()
        at, lags = self.ascent.best, np.linspace(0, TOP, 200)
        around = np.subtract(*self._between(FOOT, np.inf)[1:])
        level = max(around.mean(), 0) if around.size else 0.0  # of uneven brightness
        generic = generic_peak((2 * radii) ** 2, at.psi[3])  # as `fitted` is before any binning
        weight, *cubic = _shrunk(_terms(radii, generic, CUBIC), measured - level - fitted)
        curve = (1 + weight) * generic_peak((2 * lags) ** 2, at.psi[3]) + np.polyval(cubic, lags)
        # What is left of the pixels' variance is white noise, which cannot be negative.
        products = self.engine.products
        unblurred = 1 - self.model.covariance(at.psi, (), *np.zeros((2, 1), int)).item()
        whole = products.sums[0, 0] / products.pairs[0, 0] / at.scale - level + unblurred
        # Nor can it be more than the weak frequencies hold, whatever a few lags suggest.
        noise = max(np.quantile(self.engine.periodogram, WEAK) / at.scale, at.psi[-1])
        height = np.clip(curve[0], whole - noise, whole) if self.model.noise else whole
        if not curve.min() < height / 2 < curve[0]:
            return Peak()
        half = np.interp(-height / 2, -np.minimum.accumulate(curve), lags)
        return Peak(float(2 * half), float(height), float(whole - height))

    @cached_property
    def gap(self) -> float:
        """How far the measured peak is from the fitted one's shape, as a share of its height."""
        # Of a peak that is taken as measured, only its being an ellipse is in question.
        degree, reach = (0, FLANK) if self.peak == Peak() else (CUBIC, TOP)
        radii, measured, fitted = self._between(0, reach)
        if len(radii) < 4:
            return 0.0
        terms = _terms(radii, fitted, degree)
        weights = np.linalg.lstsq(terms, measured)[0]
        height = self.peak.height if degree else max(weights[0], 0.1)
        return float(np.abs(measured - terms @ weights).max() / height)

    @property
    def widening(self) -> float:
        """The log of the measured peak's width over the profile's, if the noise is as fitted."""
        _, measured, fitted = self._between(*HALF_HEIGHT)
        if not fitted.size:
            return 0.0
        products, at = self.engine.products, self.ascent.best
        height = 1 + (1 - self.excess) * products.sums[0, 0] / products.pairs[0, 0] / at.scale
        return float((measured.mean() / height - fitted.mean()) / np.log(2))  # a Gaussian's slope

    def _between(self, inner: float, outer: float) -> tuple[Array, Array, Array]:
        """The lags between two radii, in widths; and the measured and fitted correlations there."""
        products, at = self.engine.products, self.ascent.best
        down, across = (self.model.binning * lags for lags in products.lags)
        radii = np.hypot(*(a * down[:, None] + b * across for a, b in self.model.axes(at.psi)))
        used = (radii > inner) & (radii < outer) & (products.pairs > products.pairs[0, 0] / 10)
        measured = products.sums[used] / products.pairs[used] / at.scale
        return radii[used], measured, self.engine.covariances(at.psi, False)[0][used]

    @property
    def clear_gap(self) -> float:
        """As much of the `gap` as is beyond chance. A width may be off by about this share."""
        return max(self.gap - CHANCE_GAP / np.sqrt(self.grains), 0.0)

    @property
    def width_doubt(self) -> float:
        """The relative error that the profile's own shortcomings add to a width.

        That includes any `widening` beyond half of what would rule the profile out.
        """
        if not self.matches:  # it then gives only limits
            return 0.0
        most = WIDENINGS.get(str(self.model.profile), np.inf)
        pulled = max(self.widening**2 - (most / 2) ** 2 / self.grains, 0)
        # Rounded, since those differences magnify last bits that vary with the number of threads.
        return round(float(np.sqrt(self.clear_gap**2 + self.unchecked**2 + pulled)), 3)

    @property
    def unchecked(self) -> float:
        """The relative error of size and contrast, where too few lags can check the profile.

        A generic one is then not corrected. And finer still, no frequency has noise alone, so what
        is fitted as noise may as well be the speckle's own finest detail.
        """
        psi = self.ascent.best.psi
        size = psi[:2].mean() / self.model.binning
        noise = psi[-1] * self.model.noise * np.interp(size, ALIASED, [1, 0])
        generic = UNCHECKED * (self.model.profile == "flexible" and self.peak == Peak())
        return float(np.hypot(generic, NOISE_DOUBT * noise))

    @property
    def matches(self) -> bool:
        """Whether the gap is too small to matter, or could be chance."""
        tolerated = FLEXIBLE_GAP if self.model.profile == "flexible" else KNOWN_GAP
        return not self.refuted and self.clear_gap < tolerated


def _shrunk(terms: Array, values: Array) -> Array:
    """Ridge regression, so that a few rough lags are not carried far on the way to lag zero."""
    rest = values - terms @ np.linalg.lstsq(terms, values, rcond=1e-3)[0]
    roughness = max(np.sqrt(np.mean(rest**2)), SMOOTHEST)
    ridge = (roughness / USUAL_TERM) ** 2 * np.eye(terms.shape[1])
    return np.linalg.solve(terms.T @ terms + ridge, terms.T @ values)


def _terms(radii: Array, fitted: Array, degree: int) -> Array:
    """The design for a multiple of a fitted profile, plus a polynomial in the radius."""
    return np.column_stack([fitted, np.vander(radii, degree + 1)])


def choose_profile(
    problem: Problem, engine: WhittleEngine, optimizer: str, stopping: Stopping
) -> Trial:
    """Fit the given profile; or the likeliest, or the generic profile if that does not match."""
    given = problem.data.lattice.model
    assert isinstance(given, Grain)

    def fitted(profile: str, near: Array, **floor: float) -> Trial:
        """A climb that stops once it is near enough the top to be compared with others."""
        model = replace(given, profile=profile)
        report(f"Fitting {model.kind.title}")
        varied = engine.varied(model, **floor)
        profiled = replace(problem, data=varied.data)
        ascent = Ascent(profiled.objective(varied), stopping)
        space = profiled.space
        starts = [
            space.coordinates(psi).clip(*space.box)
            for psi in model.starts(profiled.data.residual, near)
        ]
        if len(starts) > 1:
            starts = [max(starts, key=partial(value_at, ascent.objective))]
        ascent.climb(starts[0], "secant", COMPARING_STEPS, COMPARING_GAIN)
        return Trial(model, profiled, varied, ascent)

    def finished(trial: Trial) -> Trial:
        trial.ascent.run(trial.ascent.best.x, optimizer)
        return trial

    def start_from(trial: Trial) -> Array:
        """A trial's ellipse and noise, from which another profile can start."""
        psi = trial.ascent.best.psi
        return np.append(psi[:3], psi[-1] * given.noise)

    def shifts(trial: Trial) -> Array:
        """The logarithms of its two widths over the generic profile's."""
        return np.log(start_from(trial)[:2] / start_from(flexible)[:2])

    near = engine.guess * [given.binning, given.binning, 1, 1]
    flexible = fitted("flexible", near, floor=FLEXIBLE_FLOOR)
    chance = flexible.grains**-0.5
    if given.profile == "flexible" or (not given.profile and _skew(problem) < LEAST_SKEW * chance):
        return finished(flexible)
    trials = [fitted(given.profile or "round", start_from(flexible))]
    if not given.profile:
        trials += [fitted(name, start_from(trials[0])) for name in ("square", "coherent")]
        trials.append(fitted("gaussian", start_from(flexible)))
        # A bright grain that the frame's edge cuts can pass for the tail of a wider, stronger one.
        trials = [t for t in trials if t.excess < MOST_EXCESS]
        trials = [t for t in trials if abs(t.widening) < WIDENINGS[str(t.model.profile)] * chance]
        if not trials:
            return finished(flexible)
    best = finished(max(trials, key=lambda t: t.loglik - PENALTIES.get(str(t.model.profile), 0)))
    # The likeliest may still be wrong, and its weak frequencies then drag it off the strong ones.
    terms = engine.varied(best.model, FLEXIBLE_FLOOR).evaluate(best.ascent.best.psi, "value")
    shortfall = flexible.loglik - terms.loglik(terms.quadratic / terms.dof)
    if given.profile:
        shifted = abs(shifts(best)).max() > MOST_SHIFT
        return replace(best, refuted=shortfall > MOST_SHORTFALL and shifted)
    return best if shortfall < MOST_SHORTFALL and best.matches else finished(flexible)


def _skew(problem: Problem) -> float:
    """The skewness of the pixels about their trend."""
    data = problem.data
    scores = data.residual / np.sqrt(data.sum_of_squares / data.count)
    return float(np.vdot(scores * scores, scores) / data.count)
