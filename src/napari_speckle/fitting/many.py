"""What fitting many frames needs of a single fit: its options, and the end of a compiled search."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..engines.observations import Observations
from ..engines.protocol import Terms
from ..images import Array
from ..inference.estimation import describe
from ..inference.optimisers import Ascent, Stopping, Visit
from ..inference.problem import Problem
from ..inference.starts import is_first_order
from ..models import Model
from .api import fit
from .result import Fit

DEFAULTS = {name: option.default for name, option in inspect.signature(fit).parameters.items()}


def is_searchable(model: Any, options: Mapping[str, Any]) -> bool:
    """Whether this is a first-order model, with no option but `method` and `binning`."""
    plain = all(
        name in ("method", "binning")
        or (name in DEFAULTS and type(value) is type(DEFAULTS[name]) and value == DEFAULTS[name])
        for name, value in options.items()
    )
    return plain and isinstance(model, Model) and is_first_order(model)


def describe_searched(
    like: Observations, found: Mapping[int, tuple[Array, Array, Terms]]
) -> dict[int, Fit]:
    """Turn each (frame, ψ, terms) of `search_spectra` into a fit, leaving out any that fail."""
    if not found:
        return {}
    problem, fits = Problem(like, "spectral"), {}
    objective = problem.objective(problem.engine())
    for index, (frame, psi, terms) in found.items():
        with suppress(ValueError, ArithmeticError):
            at = objective.assemble(objective.space.coordinates(psi), psi, terms, "observed")
            ascent = Ascent(
                objective, Stopping(), [Visit("newton", psi, at.scale, at.loglik)], True
            )
            ascent.best = at
            fits[index] = describe(Problem(like.with_frame(frame), "spectral"), ascent)
    return fits
