"""Fitting an image through its illumination and intensity law."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..images import Array, as_frame, check_choice
from ..models import Laplacian, Model
from ..progress import report
from ..scenes.illumination import find_lighting
from ..synthesis.calibration import calibrate
from ..synthesis.intensity import LAWS, fit_law
from ..synthesis.texture import Texture
from .appearance import Appearance
from .options import Settings
from .result import Fit

CLIPPED_SHARE = 1e-3


@dataclass(frozen=True)
class Transformed:
    """A frame at each stage on its way to the model."""

    frame: Array
    flattened: Array  # divided by the illumination
    modelled: Array  # then as normal scores
    appearance: Appearance
    choices: list[str]
    warnings: list[str]


def transform(frame: Array, intensity: str, illumination: Array | str) -> Transformed:
    """Divide out the illumination and take normal scores, as far as either is asked for."""
    check_choice(intensity, "intensity", LAWS)
    if not isinstance(illumination, str):
        frame = as_frame(frame, ~np.isnan(illumination))
    lighting, reason = find_lighting(frame, illumination)
    flattened, appearance = frame, Appearance(lighting=lighting)
    if lighting:
        gain, offset = lighting.affine(frame.shape)
        flattened = (frame - offset) / gain
    if intensity == "gaussian":
        return Transformed(frame, flattened, flattened, appearance, [f"Illumination: {reason}"], [])

    report("Taking normal scores")
    scores, law, warnings = fit_law(flattened, intensity)
    appearance = replace(appearance, law=law)
    values = frame[~np.isnan(frame)]
    if values.min() >= 0:
        appearance = replace(appearance, limits=(0.0, np.inf))
    if intensity == "empirical":  # keep what the detector did, whatever the light does
        low, high = values.min(), values.max()
        clipped = [
            np.count_nonzero(values == end) > 1 + CLIPPED_SHARE * len(values) for end in (low, high)
        ]
        limits = float(low if clipped[0] else min(low, 0)), float(high if clipped[1] else np.inf)
        appearance = replace(
            appearance, limits=limits, whole_numbers=np.array_equal(values, np.rint(values))
        )
    source = (
        "the image's own quantiles" if intensity == "empirical" else f"a fitted {intensity} law"
    )
    choices = [
        f"Illumination: {reason}",
        f"Intensity: the model is of normal scores, mapped back through {source}.",
    ]
    return Transformed(frame, flattened, scores, appearance, choices, warnings)


def fit_transformed(prepared: Transformed, model: Model, settings: Settings) -> Fit:
    """Fit a given model, and calibrate its own coefficients if there is an intensity law."""
    check_trend(prepared, settings)
    result = settings.fit(prepared.modelled, model)
    if prepared.modelled is prepared.frame:  # `fill` hands back observed pixels to the last bit
        return (
            replace(result, _frame=prepared.frame.copy()) if result._data().data.missing else result
        )
    adjustable = (
        model.neighbours is None
        and model.operators.point_symmetric
        and not isinstance(model, Laplacian)
        and not settings.fixed
    )
    return dress(result, prepared, [model] if adjustable else [])


def check_trend(prepared: Transformed, settings: Settings) -> None:
    """Refuse a trend under an intensity law, which would bend it."""
    if prepared.appearance.law and (settings.trend != "constant" or settings.covariates):
        raise ValueError(
            'A trend or covariates cannot be combined with an intensity law or the "auto" model. '
            "Use illumination to remove uneven lighting."
        )


def dress(
    result: Fit,
    prepared: Transformed,
    calibrated: Sequence[Model],
    textures: Sequence[Texture] = (),
) -> Fit:
    """Give a fit of the transformed frame what it needs to simulate the original."""
    appearance, choices = prepared.appearance, [*prepared.choices, *result.choices]
    if appearance.law and calibrated:
        calibration = calibrate(
            _as_seen(prepared), appearance.law, *result._fitted()[:2], calibrated, textures
        )
        appearance = replace(appearance, calibration=calibration)
        choices.append(
            "Calibration: the mapping bends the autocorrelation, so simulations use a second set "
            "of coefficients, adjusted after ReML. Near lags are then off by at most "
            f"{calibration.error_after:.3f}; with ReML's own, by {calibration.error_before:.3f}."
        )
        if texture := calibration.texture:
            choices.append(
                "Texture: the image has the thin dark lines of interference, so simulations take "
                f"the modulus of a complex field, of coherent ratio {texture.coherent_ratio:g}."
            )
    warnings = result.warnings + prepared.warnings
    return replace(
        result,
        choices=choices,
        warnings=warnings,
        _appearance=appearance,
        _frame=prepared.frame.copy(),
    )


def _as_seen(prepared: Transformed) -> Array:
    """The speckle alone, at the strength that it has in the frame, so bright parts count most."""
    lighting, flattened = prepared.appearance.lighting, prepared.flattened
    if lighting is None or lighting.log_light.rest is not None:  # a flat field is not smooth
        return flattened
    return (flattened - np.nanmean(flattened)) * lighting.affine(flattened.shape)[0]
