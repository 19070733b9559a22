"""Frames pooled as independent replicates of one covariance."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..blas import serial_blas
from ..engines.pooled import PooledEngine
from ..engines.protocol import Engine
from ..images import as_frame, bin_image
from ..inference.estimation import describe
from ..inference.maximise import maximise
from ..inference.optimisers import Stopping
from ..inference.problem import Problem
from .inputs import observe
from .options import Options
from .result import Fit


@serial_blas()
def fit_replicates(
    each: Callable[[Callable[[Any], Any]], Iterable[Any]],
    frame_at: Callable[[int], Any],
    options: Options,
) -> Fit:
    """Maximise the sum of the frames' likelihoods. Each frame has fixed effects of its own.

    ``each(function)`` applies a function to every frame, in order, and is called once an
    iteration, so that no frame need stay in memory. ``frame_at(index)`` reads one. Frames that
    cannot be fitted are left out, with a warning.
    """
    if options.automatic:
        raise ValueError('Pooling needs a given model, such as SAR(radius=3), rather than "auto".')

    def problem_of(frame: Any) -> Problem:
        if isinstance(frame, ValueError):  # it could not be read
            raise frame
        binned = bin_image(as_frame(frame), options.binning)
        return options.problem(observe(binned, options.first_model, options.method, options.trend))

    def survey(frame: Any) -> tuple[Any, ...] | ValueError:
        try:
            problem = problem_of(frame)
        except ValueError as error:
            return error.with_traceback(None)
        data = problem.data
        return data.count, data.effects.names, problem.engine_type, data.trend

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
    pooled = PooledEngine(each_engine, max(engines, key=lambda engine: engine.cheap_steps))
    ascent = maximise(problem, pooled, options.optimizer, options.stopping, start)
    average = replace(problem.data, trend=np.mean(trends, axis=0))
    solution = describe(replace(problem, data=average), ascent)
    warnings = list(solution.warnings)
    if bad := [k for k in range(len(surveys)) if k not in usable]:
        warnings.append(f"{len(bad)} frame(s) were left out. Frame {bad[0]}: {surveys[bad[0]]}")
    choices = [f"Pooled: {len(usable)} frames share these parameters; beta is their average."]
    said = {"warnings": warnings, "choices": choices}
    return Fit.of(solution, n_observed=sum(counts), binning=options.binning, **said)
