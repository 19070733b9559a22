"""``fit(image, "auto")``: the model whose simulations best pass for the image."""

from dataclasses import replace

import numpy as np
import scipy

from ..images import Array
from ..images.frames import computed
from ..images.windows import best_window
from ..lattice.engines.whittle.engine import WhittleEngine
from ..lattice.inference.problem import Problem
from ..lattice.inference.robust import robust_errors, score_covariance
from ..lattice.inference.solution import Solution
from ..lattice.models import SAR, Grain
from ..progress import report, reporting
from ..results import Note
from ..scenes.noise import size_in_window
from ..stats.scores import normal_scores
from ..synthesis.calibration import embed
from ..synthesis.fidelity import assess
from ..synthesis.intensity import fit_law
from ..synthesis.interference.choice import choose_model
from ..synthesis.interference.coding import find_coding
from ..synthesis.interference.data import SpeckleData
from ..synthesis.interference.mapping import Zones
from ..synthesis.interference.mosaic import ApertureMap
from ..synthesis.interference.sensor import DARKEST
from ..synthesis.simulator import Simulator
from .inputs import observe
from .options import Options
from .preparation import Stages
from .result import Fit

LARGEST_RADIUS = 5
CALIBRATED_RADIUS = 3  # at least, where the image is large enough
PIXELS_A_COEFFICIENT = 40
WINDOW = 320  # the side of the part of a large image on which choices are made
MAPPED_PIXELS = 2**19  # simulated for each trial of an aperture's map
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
        zones = _zones(stages)
        simulator, reason = _with_waves(simulator, stages, zones)
        choices.append(reason)
        if zones:
            simulator = simulator.mapped(_aperture_map(simulator, stages, zones))
            choices.append(
                Note.info("aperture", "Aperture: it varies over the frame, and is mapped.")
            )
    fidelity = assess(simulator, stages.frame.copy(), stages.quiet, None, 0)
    return stages.result(
        stages.measured(solution, Grain()), simulator, whole, fidelity, choices, baseline
    )


def _with_waves(gaussian: Simulator, stages: Stages, zones: Zones | None) -> tuple[Simulator, Note]:
    """Simulate in nature's order, unless the mapped Gaussian field has the fine texture as well."""
    forward, speckle, waves = gaussian.forward, stages.imitated, None
    scene = forward.lighting
    if zones:
        speckle = np.where(zones.typical(), speckle, np.nan)
    assert forward.law is not None
    if stages.binning == 1 and np.iscomplexobj(image := stages.source.original):
        waves = np.asarray(computed(image))
        waves = waves.reshape(speckle.shape) if waves.size == speckle.size else None
    if waves is not None and scene:
        waves = waves / np.sqrt(np.maximum(scene.light(speckle.shape), DARKEST))
    data = SpeckleData(
        speckle,
        *(
            (stages.modelled, forward.law)
            if speckle is stages.flattened
            else fit_law(speckle, forward.law.name)[:2]
        ),
        forward.display.recorded if not scene else lambda values: values,
        scene
        and (scene.affine(scene.shape)[0] if scene.relief else scene.plain_light(scene.shape)),
        scene.camera if scene else stages.camera,
        waves,
        find_coding(stages.frame),
        stages.modelled if scene else None,
        scene.doubt(~np.isnan(speckle)) if scene else 0.0,
        zones.scatter if zones else 0.0,
    )
    found, reason = choose_model(data, gaussian.even_frame)
    if found:
        stored = {
            name: getattr(forward.display, name) for name in ("limits", "whole_numbers", "dtype")
        }
        display = replace(found.display, **stored)
        forward = replace(forward, waves=found.waves, sensor=found.sensor, display=display)
    return replace(gaussian, forward=forward), Note.info("simulation", reason)


def _zones(stages: Stages) -> Zones | None:
    """The frame's zones, if its speckle varies between them."""
    scores = (
        stages.modelled
        if stages.imitated is stages.flattened
        else normal_scores(stages.imitated)[0]
    )
    scene, grain = stages.forward.scene, float(size_in_window(scores, WINDOW).mean())
    return Zones.if_unlike(
        scores, stages.frame, grain, scene.doubt(~np.isnan(scores)) if scene else 0
    )


def _aperture_map(simulator: Simulator, stages: Stages, zones: Zones) -> ApertureMap:
    """How the aperture varies over the frame."""
    count = int(np.clip(MAPPED_PIXELS // stages.frame.size, 1, 4))

    @reporting(None)
    def draw(stretches: ApertureMap, seed: int) -> Array:
        return simulator.mapped(stretches).simulate(None, seed, count, True, float)

    return replace(zones, scores=stages.modelled).fit(stages.frame, draw)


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
