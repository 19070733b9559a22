"""Keeping pictures of the source out of a saved fit, since people share these files.

A picture is anything that has a value for each pixel. A name that is burned into a frame can be
read in its scene and blank parts, and as well in a mask, covariate or label image made from it.
"""

from typing import Any

import numpy as np

from ...images import Array, check_choice
from ...lattice.inference.solution import Solution
from ...lattice.models.effects.design import Surface
from ...synthesis.forward import ForwardModel
from ...synthesis.response import gain_curve
from ...synthesis.withheld import PICTURES, Withheld
from .encoding import decode_finite
from .scenes import MAPS
from .variations import varying_document

WITH_SCENE = (
    "With its scene, a saved fit shows the picture, and any name or text in it. Share it only as "
    "you would share the image."
)


def without_pictures(
    document: dict[str, Any], fit: Solution, forward: ForwardModel
) -> dict[str, Any]:
    """A fit's document, less its pictures. Every estimate stays, and "withheld" says what went."""
    document, missing, curve = dict(document), {*forward.withheld.pictures}, gain_curve(forward)
    if forward.lighting:
        missing.add("scene")
        document |= {"illumination": None, "scene": document["scene"] | dict.fromkeys(MAPS)}
        document["aperture_map"] = forward.aperture_map and forward.aperture_map.bare.logs
    if forward.outline is not None:
        missing.add("outline")
        document["outline"] = None
    if fit.trend.rest is not None:
        missing.add("covariates")
        document["trend"] = vars(_levelled(fit.trend, fit.trend.rest.mean()))
    if isinstance(labels := fit.model.varying, np.ndarray):
        missing.add("labels")
        document["model"] = document["model"] | {"varying": varying_document(_in_bands(labels))}
    pictures = tuple(name for name in PICTURES if name in missing)
    return document | {"withheld": vars(Withheld(pictures, forward.divided_out, curve))}


def read_withheld(saved: Any) -> Withheld:
    """Read the key "withheld"."""
    pictures = tuple(check_choice(name, "A withheld part", PICTURES) for name in saved["pictures"])
    divided_out = check_choice(saved["divided_out"], "divided_out", ("", "scene", "illumination"))
    if (curve := saved["gain_curve"]) is not None:
        curve = decode_finite(curve, (2, None))
        if not curve.size or (np.diff(curve[0]) < 0).any() or (curve[1] <= 0).any():
            raise ValueError("The gain curve's levels must increase, and its gains be positive.")
    return Withheld(pictures, divided_out, curve)


def _levelled(trend: Surface, level: float) -> Surface:
    """A trend with a constant in the place of its covariates' image."""
    rows, columns = trend.shape
    left = np.column_stack([trend.left, np.ones(rows)])
    return Surface(left, np.vstack([trend.right, np.full(columns, level)]))


def _in_bands(labels: Array) -> Array:
    """The labels in order down the frame, which keeps each class's area and none of its shape."""
    return np.sort(labels, axis=None).reshape(labels.shape)
