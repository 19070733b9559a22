"""``fit(image, "auto")``: the model whose simulations best pass for the image."""

from dataclasses import replace

import numpy as np
import scipy

from ..images import Array
from ..images.windows import best_window
from ..lattice.engines.whittle.engine import WhittleEngine
from ..lattice.inference.problem import Problem
from ..lattice.inference.robust import robust_errors, score_covariance
from ..lattice.inference.solution import Solution
from ..lattice.models import SAR, Grain
from ..progress import report
from ..results import Note
from ..synthesis.calibration import embed
from ..synthesis.fidelity import assess
from .imitation import imitate
from .inputs import observe
from .options import Options
from .preparation import Stages
from .result import Fit

LARGEST_RADIUS = 5
CALIBRATED_RADIUS = 3  # at least, where the image is large enough
PIXELS_A_COEFFICIENT = 40
WINDOW = 320  # the side of the part of a large image on which choices are made
FILLING_PASSES = 20
PATIENCE = 0.3  # seconds a step for an exact engine: simulations gain nothing from the last digits


def fit_automatically(stages: Stages, options: Options) -> Fit:
    """Choose the stencil and fit it; try waves in its place; check; and measure the grain."""
    scores = stages.modelled
    window = best_window(stages.data.observed, WINDOW)
    radius, start, reason = _choose_stencil(_filled(scores[window]), options.method)
    choices = [reason]

    def problem(values: Array, model: SAR) -> Problem:
        own = options.problem(stages.observations(values, model), PATIENCE)
        data = own.cropped.data
        slow = not own.engine_type.exact or own.engine_type.cost(data, "auto").seconds > PATIENCE
        if slow and data.missing and options.engine == options.optimizer == "auto":
            return replace(own, engine_type=WhittleEngine)
        return own

    report("Fitting the nearest-neighbour autoregression")
    nearest = problem(stages.flattened, SAR())
    baseline = Fit.of(_with_robust_errors(options.solve(nearest), nearest), binning=options.binning)
    report("Fitting the chosen stencil")
    solution = options.solve(whole := problem(scores, SAR(radius=radius)), start)
    # That is the usual estimate, and says nothing of the sensor's noise, which has the same name.
    for note in solution.warnings:
        if note.kind == "zero_variance" and note.figures["name"] == "noise_variance":
            solution = replace(solution, warnings=[w for w in solution.warnings if w is not note])
            choices[0] = reason.reworded(f"{reason} Its {note}")
    if "whittle" in (solution.method, baseline.method):
        choices.append(
            Note.info(
                "likelihood",
                "Likelihood: the mask would make ReML slow, so estimates marked Whittle are from "
                "that approximate likelihood, of every unmasked pixel.",
            )
        )

    widest = min(LARGEST_RADIUS, max(1, (min(scores.shape) - 1) // 8))
    least = max(radius, min(CALIBRATED_RADIUS, widest))
    models = [SAR(radius=each, oblique=True) for each in range(least, max(least, widest) + 1)]
    simulator = stages.simulator(solution, models)
    if stages.forward.law:
        simulator, notes = imitate(simulator, stages)
        choices += notes
    fidelity = assess(simulator, stages.frame.copy(), stages.quiet, None, 0)
    return stages.result(
        stages.measured(solution, Grain()), simulator, whole, fidelity, choices, baseline
    )


def _with_robust_errors(solution: Solution, problem: Problem) -> Solution:
    """They cannot be worked out later, since the baseline keeps no image."""
    scores = score_covariance(problem.engine(), *solution.fitted()[1:])
    return replace(solution, robust=robust_errors(solution, scores))


def _choose_stencil(scores: Array, method: str) -> tuple[int, Array, Note]:
    """Widen the stencil while BIC improves, each fit from the last. Return its radius and ψ."""
    options = Options(method=method, tolerance=1e-4, max_iterations=40)

    def solve(model: SAR, start: Array | None = None) -> Solution:
        return options.solve(options.problem(observe(scores, model, method)), start)

    radius, best = 1, solve(SAR(radius=1))
    narrowest = best.bic
    while radius < _largest_radius(scores):
        report(f"Trying a stencil of radius {radius + 1}")
        model = SAR(radius=radius + 1)
        wider = solve(model, embed(SAR(radius=radius), best.fitted()[1], model))
        if wider.bic >= best.bic:
            break
        radius, best = radius + 1, wider
    reason = f"BIC is {narrowest - best.bic:.0f} lower than at radius 1"
    reason = "no wider one lowers BIC" if radius == 1 else reason
    where = "{} × {} pixels".format(*scores.shape)
    return (
        radius,
        best.fitted()[1],
        Note.info(
            "stencil", f"Stencil: SAR of radius {radius}, since {reason} on {where}.", radius=radius
        ),
    )


def _largest_radius(scores: Array) -> int:
    by_count = int(np.sqrt(np.count_nonzero(~np.isnan(scores)) / PIXELS_A_COEFFICIENT)) - 1
    return max(1, min(LARGEST_RADIUS, by_count, (min(scores.shape) - 1) // 4))


def _filled(window: Array) -> Array:
    """The window with a smooth guess in its gaps."""
    gaps = np.isnan(window)
    filled = np.where(gaps, np.nanmean(window), window)
    for _ in range(FILLING_PASSES if gaps.any() else 0):
        filled[gaps] = scipy.ndimage.uniform_filter(filled, 3)[gaps]
    return filled
