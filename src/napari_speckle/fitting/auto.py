"""``fit(image, "auto")``: the model whose simulations best pass for the image."""

from dataclasses import replace

import numpy as np

from ..images import Array
from ..images.windows import best_window
from ..inference.problem import Problem
from ..inference.solution import Solution
from ..models import SAR
from ..models.design import Surface
from ..progress import report
from ..synthesis.calibration import embed
from ..synthesis.fidelity import assess
from ..synthesis.texture import plausible_textures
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
    """Choose the stencil and the texture; fit, calibrate and check."""
    scores, law = stages.modelled, stages.appearance.law
    window = best_window(stages.data.observed, WINDOW)
    radius, start, reason = _choose_stencil(_filled(scores[window]), options.method)
    whole = options.problem(stages.observations(scores, SAR(radius=radius)), PATIENCE)
    slow = not whole.engine_type.exact or (whole.data.missing and whole.data.count > 4 * WINDOW**2)
    cropped = slow and options.engine == "auto" and not options.covariates
    cropped = cropped and scores[window].shape != scores.shape

    def problem(values: Array, model: SAR) -> Problem:
        if cropped:
            return options.problem(
                observe(values[window], model, options.method, options.trend), PATIENCE
            )
        return options.problem(stages.observations(values), PATIENCE) if model == SAR() else whole

    report("Fitting the paper's model")
    paper = options.solve(problem(stages.flattened, SAR()))
    baseline = Fit.of(paper)
    report("Fitting the chosen stencil")
    solution, choices = options.solve(problem(scores, SAR(radius=radius)), start), [reason]
    if cropped:
        choices.append(
            "Window: the mask would make ReML slow, so the estimates are approximate, from a well-"
            "observed {} × {} part. Calibration uses every pixel.".format(*solution.shape)
        )
        level = Surface(np.full((len(scores), 1), solution.mean), np.ones((1, scores.shape[1])))
        solution = replace(solution, shape=scores.shape, exact=False, trend=level)

    widest = min(LARGEST_RADIUS, max(1, (min(scores.shape) - 1) // 8))
    least = max(radius, min(CALIBRATED_RADIUS, widest))
    models = [SAR(radius=each, oblique=True) for each in range(least, max(least, widest) + 1)]
    textures = plausible_textures(scores[window], law) if law else []
    simulator = stages.simulator(solution, models, textures)
    fidelity = assess(simulator, stages.frame.copy(), None, 0)
    return stages.result(solution, simulator, whole, fidelity, choices, baseline)


def _choose_stencil(scores: Array, method: str) -> tuple[int, Array, str]:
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
    return radius, best.fitted()[1], f"Stencil: SAR of radius {radius}, since {reason}."


def _largest_radius(scores: Array) -> int:
    by_count = int(np.sqrt(np.count_nonzero(~np.isnan(scores)) / PIXELS_A_COEFFICIENT)) - 1
    return max(1, min(LARGEST_RADIUS, by_count, (min(scores.shape) - 1) // 4))


def _filled(window: Array) -> Array:
    """The window with a smooth guess in its gaps."""
    from scipy import ndimage

    gaps = np.isnan(window)
    filled = np.where(gaps, np.nanmean(window), window)
    for _ in range(FILLING_PASSES * gaps.any()):
        filled[gaps] = ndimage.uniform_filter(filled, 3)[gaps]
    return filled
