"""A polynomial model's maximum on the coarse engine: its start, and a quick means to choose one."""

from dataclasses import replace

import numpy as np

from ...images import Array
from ..engines.coarse import CoarseEngine
from ..models.periodogram import Periodogram
from .objective import Evaluation, Objective
from .optimisers import Ascent, Stopping
from .problem import Problem

MOST_STEPS = 60
LEAST_GAIN, GAIN_A_PIXEL = 0.01, 1e-6  # in log-likelihood; binning the spectrum errs by more
NOISE_GUESSES = 0.3, 0.9, 3.0  # times the spectrum's floor
UNIT_CHANGE = 0.1  # in the log spectrum, root mean square
LINEAR_UNITS, LARGEST_UNIT = 5, 20.0  # an angle that hardly matters is in units of so many degrees


def scout(problem: Problem, periodogram: Periodogram, climbs: int = 1) -> Evaluation:
    """Climb from the best few of the model's guesses, and return the highest point reached."""
    lattice = problem.cropped.data.lattice
    objective = problem.objective(engine := CoarseEngine(lattice, periodogram))
    space, tried = objective.space, []
    for theta in lattice.model.guesses(periodogram):
        theta = np.clip(theta, *lattice.model.bounds)
        field = lattice.model.spectrum(theta, periodogram.vertical, periodogram.horizontal)
        scale = periodogram.power.sum() / np.vdot(periodogram.counts, field)
        noises = np.multiply(NOISE_GUESSES, periodogram.floor)
        for noise in [objective.last_variance] if objective.last_variance else noises:
            psi = np.append(theta, [noise / scale] * lattice.model.noise)
            tried.append(objective(np.clip(space.coordinates(psi), *space.box), "value"))
    tried.sort(key=lambda at: -at.loglik)
    distinct = {at.psi[: lattice.coefficient_count].tobytes(): None for at in tried}
    starts = [
        next(at.psi for at in tried if at.psi.tobytes().startswith(key))
        for key in list(distinct)[:climbs]
    ]
    return max((_climb(objective, engine, psi) for psi in starts), key=lambda at: at.loglik)


def _climb(objective: Objective, engine: CoarseEngine, psi: Array) -> Evaluation:
    objective = in_units(objective, engine, psi)
    ascent = Ascent(objective, Stopping())
    gain = max(LEAST_GAIN, GAIN_A_PIXEL * engine.periodogram.counts.sum())
    ascent.climb(objective.space.coordinates(psi), "fisher", MOST_STEPS, gain)
    return ascent.best


def in_units(objective: Objective, engine: CoarseEngine, psi: Array) -> Objective:
    """The same objective, in coordinates that suit the neighbourhood of a ψ.

    These parameters differ by many powers of ten from image to image. So the unit of each is the
    change that would alter the spectrum by a tenth, or its own value if that is less.
    """
    counts, space = engine.periodogram.counts, objective.space
    information = np.diagonal(engine.grid.sums(psi, counts, bends=False).products[0])
    units = UNIT_CHANGE * np.sqrt(counts.sum() / np.maximum(information, 1e-300))
    linear = np.minimum(LINEAR_UNITS * units, LARGEST_UNIT)  # these have no logarithm to speed them
    units = np.where(psi > 0, np.minimum(units, psi), units)
    return replace(objective, space=replace(space, units=np.where(space.logged, units, linear)))
