"""Many frames, each fitted on its own."""

import inspect
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..blas import serial_blas
from ..images import as_frame, bin_image
from ..models import SAR, Model
from ..reml.basis import Basis
from ..reml.observations import Observations
from ..reml.optimisers import Ascent, Stopping, Visit
from ..reml.search import search_spectra
from .api import fit, with_source
from .data import check_estimable, observe
from .estimate import describe
from .maximise import is_first_order
from .problem import Problem
from .result import Fit

DEFAULTS = {name: option.default for name, option in inspect.signature(fit).parameters.items()}

# What remains of a searched fit is Python. Threads that take turns at it overlap it with each
# other's compiled searches; left alone, they fall into step and queue for the GIL together.
_python_turn = threading.Lock()


def fit_each(
    frames: Sequence[Any], model: Any = None, **options: Any
) -> Iterator[Fit | ValueError]:
    """Yield ``fit(frame, model, **options)`` for each frame, or the ValueError that it raises.

    A ValueError in place of a frame is passed on. Where `is_searchable`, complete frames are
    searched together with the GIL released: a few dozen a call let threads run side by side.
    """
    searched = {}
    if is_searchable(model, options):
        method, binning = options.get("method", "reml"), options.get("binning", 1)
        searched = _search(frames, model or SAR(), method, binning)
    for index, frame in enumerate(frames):
        result = frame if isinstance(frame, ValueError) else searched.get(index)
        try:
            result = result or fit(frame, model, **options)
        except ValueError as error:
            result = error.with_traceback(None)
        except (ArithmeticError, MemoryError) as error:
            result = ValueError(f"The fit failed with {error!r}.")
        yield result


def is_searchable(model: Any, options: Mapping[str, Any]) -> bool:
    """Whether this is a first-order model, with no option but `method` and `binning`."""
    plain = all(
        name in ("method", "binning")
        or (name in DEFAULTS and type(value) is type(DEFAULTS[name]) and value == DEFAULTS[name])
        for name, value in options.items()
    )
    return plain and (model is None or (isinstance(model, Model) and is_first_order(model)))


@serial_blas()
def _search(frames: Sequence[Any], model: Model, method: str, binning: int) -> dict[int, Fit]:
    """Fit the frames that the compiled search can finish; `fit` deals with the others."""
    prepared: dict[int, Observations] = {}
    first = None
    with _python_turn:
        for index, image in enumerate(frames):
            if isinstance(image, ValueError):
                continue
            with suppress(ValueError):
                frame = bin_image(as_frame(image), binning)
                if np.isnan(frame.min()) or (first and frame.shape != first.lattice.shape):
                    continue
                with np.errstate(over="ignore", invalid="ignore"):
                    data = first.with_frame(frame) if first else observe(frame, model, method)
                check_estimable(data)
                prepared[index], first = data, first or data
        if first is None:
            return {}
        residuals = np.array([data.residual for data in prepared.values()])
    found = search_spectra(Basis(model.edges).forward(residuals), first.lattice, first.reml)

    fits = {}
    with _python_turn:
        problem = Problem(first, "spectral")
        objective, stopping = problem.objective(problem.engine()), Stopping()
        for (index, data), psi, terms, converged in zip(prepared.items(), *found, strict=True):
            if not converged:
                continue
            with suppress(ValueError, ArithmeticError):
                at = objective.assemble(objective.space.coordinates(psi), psi, terms, "observed")
                ascent = Ascent(
                    objective, stopping, [Visit("newton", psi, at.scale, at.loglik)], True
                )
                ascent.best = at
                fits[index] = with_source(
                    describe(Problem(data, "spectral"), ascent), frames[index], binning
                )
    return fits
