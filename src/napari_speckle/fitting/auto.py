"""``fit(image, "auto")``: the model whose simulations best pass for the image."""

from dataclasses import replace

import numpy as np

from ..images import Array
from ..models import SAR, Lattice
from ..progress import report
from ..reml.optimisers import Stopping
from .calibration import embed
from .imitation import check_trend, dress, transform
from .result import Fit
from .settings import Settings

LARGEST_RADIUS = 5
CALIBRATED_RADIUS = 3  # at least
PIXELS_A_COEFFICIENT = 40
WINDOW = 256  # the side of the part of a large image on which the radius is chosen
BLANK_SIDE, BLANK_SHARE = 31, 0.01
LARGE = 2**20  # pixels, beyond which fewer simulations make the envelope


def fit_automatically(
    frame: Array, settings: Settings, intensity: str | None, illumination: Array | str | None
) -> Fit:
    """Choose the region, illumination, stencil and intensity law; fit, calibrate and check."""
    if settings.fixed:
        raise ValueError('The "auto" model chooses its own parameters, so none can be fixed.')
    frame, choices = _without_blank_areas(frame)
    prepared = transform(
        frame, intensity or "empirical", "auto" if illumination is None else illumination
    )
    check_trend(prepared, settings)
    report("Fitting the paper's model")
    baseline = settings.fit(prepared.flattened, SAR())

    scores = prepared.modelled
    chosen, reason = _choose_stencil(_filled(_best_window(scores)), settings.method)
    report("Fitting the chosen stencil")
    result = settings.fit(scores, chosen.model, chosen._fitted()[1])
    radius = max(chosen.model.operators.reach[0], min(CALIBRATED_RADIUS, _largest_radius(scores)))
    result = dress(replace(result, choices=[reason]), prepared, SAR(radius=radius, oblique=True))

    # The fidelity report judges what is simulated; the ReML stage's own check is superseded.
    warnings = [warning for warning in result.warnings if warning != result._misfit]
    fidelity = result.fidelity(20 if frame.size <= LARGE else 8)
    misfit = None if fidelity.passed else fidelity.verdict
    choices += [*result.choices, *[f"Fidelity: {fidelity.verdict}"] * fidelity.passed]
    return replace(
        result,
        baseline=baseline,
        choices=choices,
        warnings=warnings + [fidelity.verdict] * (not fidelity.passed),
        _misfit=misfit,
    )


def _without_blank_areas(frame: Array) -> tuple[Array, list[str]]:
    """Mask wide areas at the least or greatest value: padding, or a saturated background."""
    from scipy import ndimage

    blank = np.zeros(frame.shape, bool)
    for extreme in (np.nanmin(frame), np.nanmax(frame)):
        level = frame == extreme
        if level.mean() > BLANK_SHARE:
            cores = ndimage.minimum_filter(level, BLANK_SIDE, mode="nearest")
            blank |= level & ndimage.maximum_filter(cores, 3 * BLANK_SIDE, mode="nearest")
    if blank.mean() < BLANK_SHARE or (blank | np.isnan(frame)).mean() > 0.98:
        return frame, []
    note = f"Region: {blank.mean():.0%} of the image is blank or saturated, and is left out."
    return np.where(blank, np.nan, frame), [note]


def _best_window(scores: Array) -> Array:
    """The best-observed window, as near the middle as may be."""
    return scores[:WINDOW, :WINDOW]


def _filled(window: Array) -> Array:
    return np.nan_to_num(window)


def _largest_radius(scores: Array) -> int:
    count = np.count_nonzero(~np.isnan(scores))
    by_count = int(np.sqrt(count / PIXELS_A_COEFFICIENT)) - 1
    return max(1, min(LARGEST_RADIUS, by_count, (min(scores.shape) - 1) // 4))


def _choose_stencil(scores: Array, method: str) -> tuple[Fit, str]:
    """Widen the stencil while BIC improves, starting each fit from the one before."""
    settings = Settings(method, stopping=Stopping(tolerance=1e-4, max_iterations=80))
    best = settings.fit(scores, SAR(radius=1))
    first = best.bic
    for radius in range(2, _largest_radius(scores) + 1):
        report(f"Trying a stencil of radius {radius}")
        model = SAR(radius=radius)
        wider = settings.fit(scores, model, embed(*best._fitted()[:2], Lattice(model, best.shape)))
        if wider.bic >= best.bic:
            break
        best = wider
    radius = best.model.operators.reach[0]
    reason = (
        "a wider one does not lower BIC"
        if radius == 1
        else f"BIC is {first - best.bic:.0f} lower than at radius 1"
    )
    return best, f"Stencil: SAR of radius {radius}, since {reason}."
