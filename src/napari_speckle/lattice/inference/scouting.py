"""A polynomial model's maximum on the coarse engine: its start, and a quick means to choose one."""

from dataclasses import replace

import numpy as np

from ...images import Array
from ..engines.coarse import CoarseEngine
from ..models.periodogram import Periodogram
from .objective import Evaluation, Objective
from .optimisers import Ascent, Stopping
from .problem import Problem

MOST_STEPS, LEAST_GAIN = 60, 0.01
NOISE_GUESSES = 0.3, 0.9, 3.0  # times the spectrum's floor
UNIT_CHANGE = 0.1  # in the log spectrum, root mean square
ANGLE_UNIT = 20.0  # degrees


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
    ascent.climb(objective.space.coordinates(psi), "fisher", MOST_STEPS, LEAST_GAIN)
    return ascent.best


def in_units(objective: Objective, engine: CoarseEngine, psi: Array) -> Objective:
    """The same objective, in coordinates that suit the neighbourhood of a ψ.

    These parameters differ by many powers of ten from image to image. So the unit of each is the
    change that would alter the spectrum by a tenth, or its own value if that is less.
    """
    counts, space = engine.periodogram.counts, objective.space
    information = np.diagonal(engine.grid.sums(psi, counts, bends=False).products[0])
    units = UNIT_CHANGE * np.sqrt(counts.sum() / np.maximum(information, 1e-300))
    units = np.where(psi > 0, np.minimum(units, psi), units)
    linear = np.where(space.upper > 1, ANGLE_UNIT, 1.0)  # an angle, or an autoregression's ρ
    return replace(objective, space=replace(space, units=np.where(space.logged, units, linear)))
