"""Frames pooled as independent replicates of one covariance."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..blas import serial_blas
from ..engines.pooled import PooledEngine
from ..engines.protocol import Engine
from ..images import Array, as_frame, bin_image, check_choice
from ..inference.estimation import describe
from ..inference.maximise import maximise
from ..inference.optimisers import OPTIMIZERS, Stopping
from ..inference.problem import Problem
from ..models import SAR, Model
from .options import Settings
from .result import Fit


@serial_blas()
def fit_replicates(
    each: Callable[[Callable[[Any], Any]], Iterable[Any]],
    frame_at: Callable[[int], Any],
    model: Model | None = None,
    method: str = "reml",
    *,
    mask: Any = None,
    binning: int = 1,
    trend: str = "constant",
    fixed: Mapping[str, float] | None = None,
    engine: str = "auto",
    optimizer: str = "auto",
) -> Fit:
    """Maximise the sum of the frames' likelihoods. Each frame has fixed effects of its own.

    ``each(function)`` applies a function to every frame, in order, and is called once an
    iteration, so that no frame need stay in memory. ``frame_at(index)`` reads one. Frames that
    cannot be fitted are left out, with a warning. The other arguments are those of `fit`.
    """
    if isinstance(model, str):
        raise ValueError('Pooling needs a given model, such as SAR(radius=3), rather than "auto".')
    settings = Settings(
        method, trend, {}, fixed or {}, engine, check_choice(optimizer, "optimizer", OPTIMIZERS)
    )

    def problem_of(frame: Any) -> Problem:
        if isinstance(frame, ValueError):  # it could not be read
            raise frame
        return settings.problem(bin_image(as_frame(frame, mask), binning), model or SAR())

    def survey(frame: Any) -> tuple[int, tuple[str, ...], str, Array] | ValueError:
        try:
            problem = problem_of(frame)
        except ValueError as error:
            return error.with_traceback(None)
        return (
            problem.data.count,
            problem.data.effects.names,
            problem.engine_name,
            problem.data.trend,
        )

    surveys = list(each(survey))
    usable = {k: found for k, found in enumerate(surveys) if not isinstance(found, ValueError)}
    if not usable:
        raise ValueError(f"No frame can be fitted. {surveys[0] if surveys else 'There are none.'}")
    counts, designs, engines, trends = zip(*usable.values(), strict=True)
    if len(set(designs)) > 1:
        raise ValueError(
            "Missing pixels leave the frames with different trends. Use a simpler one."
        )

    def each_engine(function: Callable[[Engine], Any]) -> Iterable[Any]:
        def apply(frame: Any) -> Any:
            try:
                problem = problem_of(frame)
            except ValueError:
                return None
            with serial_blas():
                return function(problem.engine())

        return (result for result in each(apply) if result is not None)

    # The best-observed frame gives the start, and is the one that the fit is checked against.
    problem = problem_of(frame_at(list(usable)[int(np.argmax(counts))]))
    start = maximise(problem, problem.engine(), "auto", Stopping()).best.psi
    name = next(name for name in ("iterative", "band", "spectral") if name in engines)
    pooled = PooledEngine(each_engine, name, name != "iterative")
    ascent = maximise(problem, pooled, optimizer, Stopping(), start)
    result = describe(
        replace(problem, data=replace(problem.data, trend=np.mean(trends, axis=0))), ascent
    )
    warnings = list(result.warnings)
    if bad := [k for k in range(len(surveys)) if k not in usable]:
        warnings.append(f"{len(bad)} frame(s) were left out. Frame {bad[0]}: {surveys[bad[0]]}")
    return replace(
        result,
        n_observed=sum(counts),
        binning=binning,
        warnings=warnings,
        choices=[f"Pooled: {len(usable)} frames share these parameters; beta is their average."],
        _problem=None,
    )
