"""Where to start climbing, and on which engine to explore."""

from dataclasses import replace

import numpy as np

from ...images import Array
from ..engines.cholesky.band import BandEngine
from ..engines.cholesky.engine import CholeskyEngine
from ..engines.observations import Observations
from ..engines.protocol import Terms
from ..engines.spectral.basis import Basis
from ..engines.spectral.engine import SpectralEngine
from ..engines.spectral.search import is_first_order, search_spectra
from ..engines.whittle.engine import WhittleEngine
from ..models import Lattice, build_effects
from ..models.autoregressions import Autoregression
from .implied import field_covariance
from .objective import Objective
from .optimisers import Ascent, Stopping
from .problem import Problem

CHEAP = 0.03  # seconds for an evaluation, below which every start is followed to its top
CLEAR_DEVIANCE = 50
EXPLORING_STEPS, EXPLORING_GAIN = 60, 1e-3


def best_start(problem: Problem, objective: Objective, centre: Array) -> Array:
    """Coordinates in the basin of the highest maximum, and as near it as can be had cheaply."""
    data, engine = problem.data, objective.engine
    if not len(centre):
        return centre
    # The two Cholesky engines search alike, so that they find the same maximum.
    like = BandEngine if issubclass(problem.engine_type, CholeskyEngine) else problem.engine_type
    cheap = like.cost(data, "auto").seconds < CHEAP and engine.exact
    by_whittle = engine.dear and not cheap and not data.lattice.is_graph
    x = _explored(problem, objective, centre, cheap, mend_gaps=not by_whittle)
    return objective.space.pull(centre, _by_whittle(problem, x)) if by_whittle else x


def _by_whittle(problem: Problem, x: Array) -> Array:
    """The Whittle estimate, which allows for gaps, from a start that takes them for zeros.

    Whittle's likelihood has no edges and has a floor, which puts it many standard errors out on a
    smooth image. Under a spectral model, x is the exact estimate for the image with zeros in its
    gaps. So that bias is measured there, and taken off.
    """

    def estimate(data: Observations) -> Array:
        ascent = Ascent(problem.objective(WhittleEngine(data)), Stopping())
        ascent.climb(x, "secant", EXPLORING_STEPS, EXPLORING_GAIN)
        return ascent.best.x

    data = problem.data
    try:
        if not data.lattice.model.is_spectral:
            return estimate(data)
        return x + estimate(data) - estimate(_completed(data))
    except np.linalg.LinAlgError:  # the model's spectrum has nothing in common with the image's
        return x


def unseen_curvature(problem: Problem, x: Array) -> Array | float:
    """What the observed information has beyond the average, by coordinate, with zeros in the gaps.

    The average information sees only what the image holds. Where a model expects far more of the
    lowest frequencies, as SAR does of resolved speckle, its steps are a hundred times too long.
    """
    if not problem.data.lattice.model.is_spectral:
        return 0.0
    objective = problem.objective(SpectralEngine(_completed(problem.data)))
    return np.diagonal(objective(x, "observed").information - objective(x, "average").information)


def _explored(
    problem: Problem, objective: Objective, centre: Array, cheap: bool, mend_gaps: bool
) -> Array:
    """The best point that the search and a few climbs find: on the engine itself, if `cheap`."""
    data, space, engine = problem.data, objective.space, objective.engine
    lattice, model = data.lattice, data.lattice.model
    # The complete image, with the trend in its gaps, stands in where the engine is slow.
    spectrum = engine.spectrum if isinstance(engine, SpectralEngine) else None
    guesses = []
    if isinstance(model, Autoregression) and not lattice.is_graph:
        if spectrum is None:
            spectrum = Basis(model.edges).forward(data.residual)
        (psi,), terms, _ = search_spectra(spectrum[None], model, data.reml)
        searched = is_first_order(model) and not problem.fixed
        solved = searched and not data.missing and data.effects.design.width == 1
        if solved and isinstance(engine, SpectralEngine):
            engine.remember(psi, terms[0])
        if searched and data.missing and model.noise and mend_gaps:
            psi = _without_gap_noise(data, psi)
        if solved or (searched and (not cheap or _is_clear(data, terms[0]))):
            return space.pull(centre, space.coordinates(psi))
        guesses.append(np.append(model.like_four_neighbours(psi[0]), psi[1:]))
    guesses += model.starts(data.residual, guesses[0] if guesses else None)
    if objective.last_variance:
        variance = data.sum_of_squares / data.count
        ratio = objective.last_variance / max(variance - objective.last_variance, 0.1 * variance)
        guesses = [np.append(guess[:-1], guess[-1] + ratio) for guess in guesses]
    starts = np.unique([space.pull(centre, space.coordinates(psi)) for psi in guesses], axis=0)

    if not cheap and model.is_spectral:
        objective = problem.objective(SpectralEngine(_completed(data), spectrum))
    if not (cheap or model.is_spectral) or lattice.size > 2**18:
        starts = np.array([max(starts, key=lambda x: value_at(objective, x))])
        if not model.is_spectral:
            return starts[0]
    climbs = []
    for x in starts:
        if np.isfinite(value_at(objective, x)):
            climbs.append(Ascent(objective, Stopping()))
            method = "fisher" if objective.engine.cheap_expectation else "ai"
            climbs[-1].climb(x, method if len(x) > 3 else "newton", EXPLORING_STEPS, EXPLORING_GAIN)
    return max(climbs, key=lambda climb: climb.best.loglik).best.x if climbs else centre


def first_order_start(data: Observations, model: Autoregression) -> Array:
    """The ψ of a nearest-neighbour model, by the search alone, with zeros in any gaps."""
    plain = replace(model, anisotropic=False)
    (psi,), _, _ = search_spectra(Basis(model.edges).forward(data.residual)[None], plain, data.reml)
    if data.missing and model.noise:
        psi = _without_gap_noise(replace(data, lattice=Lattice(plain, data.lattice.shape)), psi)
    return np.append(model.like_four_neighbours(psi[0]), psi[1:])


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
