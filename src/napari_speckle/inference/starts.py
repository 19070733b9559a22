"""Where to start climbing, and on which engine to explore."""

from dataclasses import replace

import numpy as np

from ..engines.observations import Observations
from ..engines.protocol import Terms
from ..engines.selection import costs
from ..engines.spectral.basis import Basis
from ..engines.spectral.engine import SpectralEngine
from ..engines.spectral.search import search_spectra
from ..images import Array
from ..models import Laplacian, Lattice, Model, build_effects
from .implied import field_covariance
from .objective import Objective
from .optimisers import Ascent, Stopping
from .problem import Problem

CHEAP = 0.03  # seconds for an evaluation, below which every start is followed to its top
FOUR_NEIGHBOURS = [[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]
CLEAR_DEVIANCE = 50
EXPLORING_STEPS, EXPLORING_GAIN = 60, 1e-3


def is_first_order(model: Model) -> bool:
    """Whether the model is SAR or CAR with four equal neighbours, which the search solves."""
    return model.neighbours is None and np.array_equal(model.operators.weights, FOUR_NEIGHBOURS)


def best_start(problem: Problem, objective: Objective, centre: Array) -> Array:
    """Coordinates in the basin of the highest maximum that the search and a few climbs find."""
    data, space, engine = problem.data, objective.space, objective.engine
    if not len(centre):
        return centre
    lattice = data.lattice
    cheap = costs(data)[problem.engine_name].seconds < CHEAP and engine.exact
    searched = is_first_order(lattice.model) and not problem.fixed

    # The complete image, with the trend in its gaps, stands in where the engine is slow.
    spectrum = engine.spectrum if isinstance(engine, SpectralEngine) else None
    guesses = []
    if not lattice.is_graph and not isinstance(lattice.model, Laplacian):
        if spectrum is None:
            spectrum = Basis(lattice.model.edges).forward(data.residual)
        (psi,), (terms,), _ = search_spectra(spectrum[None], lattice, data.reml)
        solved = searched and not data.missing and data.effects.design.width == 1
        if solved and isinstance(engine, SpectralEngine):
            engine.remember(psi, terms)
        if searched and data.missing and lattice.model.noise:
            psi = _without_gap_noise(data, psi)
        if solved or (searched and (not cheap or _is_clear(data, terms))):
            return space.pull(centre, space.coordinates(psi))
        guesses.append(_from_first_order(lattice, psi))
    guesses += _spread_of_guesses(lattice, guesses)
    if objective.last_variance:
        variance = data.sum_of_squares / data.count
        ratio = objective.last_variance / max(variance - objective.last_variance, 0.1 * variance)
        guesses = [np.append(guess[:-1], guess[-1] + ratio) for guess in guesses]
    starts = np.unique([space.pull(centre, space.coordinates(psi)) for psi in guesses], axis=0)

    if not cheap and lattice.is_spectral:
        objective = problem.objective(SpectralEngine(_completed(data), spectrum))
    if not (cheap or lattice.is_spectral) or lattice.size > 2**18:
        starts = np.array([max(starts, key=lambda x: value_at(objective, x))])
        if not lattice.is_spectral:
            return starts[0]
    climbs = []
    for x in starts:
        if np.isfinite(value_at(objective, x)):
            climbs.append(Ascent(objective, Stopping()))
            method = "fisher" if len(x) > 3 and objective.engine.name == "spectral" else "ai"
            climbs[-1].climb(
                x, "newton" if len(x) <= 3 else method, EXPLORING_STEPS, EXPLORING_GAIN
            )
    return max(climbs, key=lambda climb: climb.best.loglik).best.x if climbs else centre


def _without_gap_noise(data: Observations, psi: Array) -> Array:
    """Zeros in scattered gaps turn some of the field into noise; take that back out of λ."""
    seen = data.observed
    pairs = np.count_nonzero(seen[1:] & seen[:-1]) + np.count_nonzero(seen[:, 1:] & seen[:, :-1])
    kept = pairs / max(int(seen[1:].sum() + seen[:, 1:].sum()), 1)
    variance = field_covariance(data.lattice, psi, 0).item()
    return np.array([psi[0], max(kept * psi[1] - (1 - kept) * variance, 0.0)])


def _is_clear(data: Observations, terms: Terms) -> bool:
    """Whether the search saw strong correlation in most of the image, and so the right peak."""
    gain = terms.dof * np.log(data.sum_of_squares / terms.quadratic) - terms.logdet
    return bool(gain > CLEAR_DEVIANCE and data.missing < data.count)


def _from_first_order(lattice: Lattice, first_order: Array) -> Array:
    """Give the nearest offsets of any stencil the weight that four equal neighbours took."""
    stencil = lattice.model.operators
    distance = np.hypot(stencil.lags(0)[:, None], stencil.lags(1))
    nearest = np.array([distance[weights != 0].min() for weights in stencil.weights])
    theta = 1.0 * (nearest == nearest.min())
    theta *= 4 * first_order[0] / (theta @ stencil.weights.sum(axis=(1, 2)))
    return np.append(theta, first_order[1:])


def _spread_of_guesses(lattice: Lattice, known: list[Array]) -> list[Array]:
    """Starts in each kind of basin: a rough field alone, or a smooth one under noise."""
    if isinstance(lattice.model, Laplacian):
        unit = 1e-6 * lattice.bounds[1]  # type: ignore[index]
        thetas = [[unit], [100 * unit]]
    elif lattice.bounds:
        thetas = [[0.5 * lattice.bounds[1]], [0.95 * lattice.bounds[1]], [0.9 * lattice.bounds[0]]]
    else:
        sign = 1 if known[0][0] >= 0 else -1
        thetas = [
            _from_first_order(lattice, np.array([sign * rho])).tolist() for rho in (0.12, 0.235)
        ]
    if not lattice.model.noise:
        return [np.array(theta) for theta in thetas]
    weak = isinstance(lattice.model, Laplacian)
    ratios = [0.0, 0.1, 0.1] if weak else [0.0, 5.0, 5.0]
    return [np.append(theta, ratio) for theta, ratio in zip(thetas, ratios, strict=False)]


def _completed(data: Observations) -> Observations:
    everywhere = np.ones(data.lattice.shape, bool)
    effects = build_effects(everywhere, "constant", {})
    return replace(data, observed=everywhere, effects=effects, trend=np.zeros(1))


def value_at(objective: Objective, x: Array) -> float:
    """The log-likelihood, or −∞ where the covariance is not positive definite."""
    try:
        return objective(x, "value").loglik
    except np.linalg.LinAlgError:
        return -np.inf
