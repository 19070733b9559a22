"""Fitting a `Grain`: the choice of profile, and its check against the measured autocorrelation."""

from dataclasses import dataclass, replace

import numpy as np

from ..engines.whittle.engine import WhittleEngine
from ..images import Array
from ..models import Grain
from ..progress import report
from .maximise import maximise
from .optimisers import Ascent, Stopping
from .problem import Problem
from .starts import value_at

# A flexible peak is only near the truth, so it is fitted to the strong frequencies that set its
# width, and not to the weak ones that pin down a known profile.
FLEXIBLE_FLOOR = 0.1
# The log-likelihood that a profile must gain for a coefficient of its own. Speckle's frequencies
# are not independent, so chance gains several times what it would on Gaussian pixels.
PENALTIES = {"square": 1.0, "coherent": 8.0, "flexible": 8.0}
TOLERATED_GAP, CHANCE_GAP = 0.04, 2.5  # the second over the square root of the number of grains


@dataclass(frozen=True)
class Trial:
    """One profile, fitted."""

    model: Grain
    problem: Problem
    engine: WhittleEngine
    ascent: Ascent

    @property
    def grains(self) -> float:
        """How many the observed pixels hold."""
        area = 1 / abs(np.linalg.det(self.model.axes(self.ascent.best.psi)))
        return self.engine.products.pairs[0, 0] / max(area / self.model.binning**2, 1)

    @property
    def gap(self) -> float:
        """How far the measured peak is from the fitted one's shape, as a share of its height."""
        products, psi = self.engine.products, self.ascent.best.psi
        down, across = (self.model.binning * lags for lags in products.lags)
        radii = np.hypot(*(a * down[:, None] + b * across for a, b in self.model.axes(psi)))
        used = (radii > 0) & (radii < 1.25) & (products.pairs > products.pairs[0, 0] / 10)
        if np.count_nonzero(used) < 4:
            return 0.0
        measured = products.sums[used] / products.pairs[used] / self.ascent.best.scale
        terms = np.column_stack([self.engine.covariances(psi, False)[0][used], np.ones(used.sum())])
        weights = np.linalg.lstsq(terms, measured)[0]
        return float(np.abs(measured - terms @ weights).max() / max(weights[0], 0.1))

    @property
    def matches(self) -> bool:
        """Whether the gap is too small to matter, or could be chance."""
        return self.gap < TOLERATED_GAP + CHANCE_GAP / np.sqrt(self.grains)


def choose_profile(
    problem: Problem, engine: WhittleEngine, optimizer: str, stopping: Stopping
) -> Trial:
    """Fit the given profile; or the likeliest, and the flexible one if that does not match."""
    given = problem.data.lattice.model
    assert isinstance(given, Grain)

    def fitted(profile: str, near: Array, **floor: float) -> Trial:
        model = replace(given, profile=profile)
        report(f"Fitting {model.kind.title}")
        varied = engine.varied(model, **floor)
        own = replace(problem, data=varied.data)
        objective = own.objective(varied)
        starts = model.starts(own.data.residual, near)
        box, coordinates = objective.space.box, objective.space.coordinates
        if len(starts) > 1:
            starts = [max(starts, key=lambda psi: value_at(objective, coordinates(psi).clip(*box)))]
        return Trial(model, own, varied, maximise(own, varied, optimizer, stopping, starts[0]))

    def found(trial: Trial) -> Array:
        psi = trial.ascent.best.psi
        return np.append(psi[:3], psi[-1] * given.noise)

    near = engine.guess * [given.binning, given.binning, 1, 1]
    if given.profile is None:
        trials = [fitted("gaussian", near)]
        for name in ("round", "square", "coherent", "flexible"):
            trials.append(fitted(name, found(max(trials, key=_merit))))
        best = max(trials, key=_merit)
        if best.model.profile != "flexible" and best.matches:
            return best
        near = found(best)
    elif given.profile != "flexible":
        return fitted(given.profile, near)
    return fitted("flexible", near, floor=FLEXIBLE_FLOOR)


def _merit(trial: Trial) -> float:
    return trial.ascent.best.loglik - PENALTIES.get(str(trial.model.profile), 0.0)
