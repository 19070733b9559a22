"""``fit(image, "auto")``: the model whose simulations best pass for the image."""

from dataclasses import replace

import numpy as np

from ..images import Array
from ..images.windows import best_window
from ..inference.optimisers import Stopping
from ..inference.solution import Surface
from ..models import SAR, Lattice
from ..progress import report
from ..synthesis.calibration import embed
from ..synthesis.texture import plausible_textures
from .options import Settings
from .preparation import Transformed, check_trend, dress, transform
from .result import Fit

LARGEST_RADIUS = 5
CALIBRATED_RADIUS = 3  # at least, where the image is large enough
PIXELS_A_COEFFICIENT = 40
WINDOW = 320  # the side of the part of a large image on which choices are made
FILLING_PASSES = 20
PATIENCE = 0.3  # seconds a step for an exact engine: simulations gain nothing from the last digits
ADVICE = " Mask all but evenly textured speckle, give a flat field, or bin very coarse grains."

Window = tuple[slice, slice]


def fit_automatically(
    frame: Array, settings: Settings, intensity: str | None, illumination: Array | str | None
) -> Fit:
    """Choose the illumination, stencil, intensity law and texture; fit, calibrate and check."""
    if settings.fixed:
        raise ValueError('The "auto" model chooses its own parameters, so none can be fixed.')
    settings = replace(settings, patience=PATIENCE)
    settings.problem(frame, SAR(radius=1))  # refuse what cannot be fitted before transforming it
    prepared = transform(
        frame, intensity or "empirical", "auto" if illumination is None else illumination
    )
    check_trend(prepared, settings)
    scores, law = prepared.modelled, prepared.appearance.law
    window = best_window(~np.isnan(scores), WINDOW)

    chosen, reason = _choose_stencil(_filled(scores[window]), settings.method)
    result = _fit_with_baseline(prepared, chosen, window, settings)
    widest = min(LARGEST_RADIUS, max(1, (min(scores.shape) - 1) // 8))
    least = max(chosen.model.operators.reach[0], min(CALIBRATED_RADIUS, widest))
    result = dress(
        replace(result, choices=[reason, *result.choices]),
        prepared,
        [SAR(radius=radius, oblique=True) for radius in range(least, max(least, widest) + 1)],
        plausible_textures(scores[window], law) if law else [],
    )
    return _judged(result)


def _fit_with_baseline(
    prepared: Transformed, chosen: Fit, window: Window, settings: Settings
) -> Fit:
    """Fit the chosen stencil and the paper's model: to the window, if the mask makes it slow."""
    whole = settings.problem(prepared.modelled, chosen.model)
    slow = whole.engine_name == "iterative" or (
        whole.data.missing and whole.data.count > 4 * WINDOW**2
    )
    part = window if slow and settings.engine == "auto" and not settings.covariates else np.s_[:, :]
    report("Fitting the paper's model")
    baseline = settings.fit(prepared.flattened[part], SAR())
    report("Fitting the chosen stencil")
    result = settings.fit(prepared.modelled[part], chosen.model, chosen._fitted()[1])
    result = replace(result, baseline=baseline._without_data())
    shape = whole.data.lattice.shape
    if result.shape == shape:
        return result
    note = (
        "Window: the mask would make ReML slow, so the estimates are approximate, from a "
        f"well-observed {result.shape[0]} × {result.shape[1]} part. Calibration uses every pixel."
    )
    level = Surface(np.full((shape[0], 1), result.mean), np.ones((1, shape[1])))
    return replace(result, shape=shape, exact=False, choices=[note], _trend=level, _problem=whole)


def _judged(result: Fit) -> Fit:
    """Let the fidelity report, which sees what is simulated, replace the ReML stage's own check."""
    warnings = [warning for warning in result.warnings if warning != result.misfit]
    fidelity = result.fidelity()
    result = replace(result, _fidelity=fidelity)
    if fidelity.passed:
        choices = [*result.choices, f"Fidelity: {fidelity.verdict}"]
        return replace(result, choices=choices, warnings=warnings, misfit=None)
    misfit = fidelity.verdict + ADVICE
    return replace(result, warnings=[misfit, *warnings], misfit=misfit)


def _choose_stencil(scores: Array, method: str) -> tuple[Fit, str]:
    """Widen the stencil while BIC improves, starting each fit from the one before."""
    settings = Settings(method, stopping=Stopping(tolerance=1e-4, max_iterations=40))
    best = settings.fit(scores, SAR(radius=1))
    narrowest = best.bic
    for radius in range(2, _largest_radius(scores) + 1):
        report(f"Trying a stencil of radius {radius}")
        model = SAR(radius=radius)
        wider = settings.fit(scores, model, embed(*best._fitted()[:2], Lattice(model, best.shape)))
        if wider.bic >= best.bic:
            break
        best = wider
    radius = best.model.operators.reach[0]
    reason = f"BIC is {narrowest - best.bic:.0f} lower than at radius 1"
    reason = "no wider one lowers BIC" if radius == 1 else reason
    return best, f"Stencil: SAR of radius {radius}, since {reason}."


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
