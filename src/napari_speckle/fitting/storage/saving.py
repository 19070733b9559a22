"""Writing saved fits."""

import json
import os
from os import PathLike
from typing import Any

from ...export import replacing
from ...lattice.inference.solution import Solution
from ...lattice.models import Model, Sum
from ...lattice.models.varying import Varying
from ...synthesis.forward import ForwardModel
from .encoding import encode, measurement_document
from .scenes import scene_document
from .variations import variation_document, varying_document
from .waves import waves_document

FORMAT, VERSION = "napari-speckle-fit", 4
PLAIN = (
    *("method", "status", "engine", "exact", "shape", "n_observed", "loglik", "params"),
    *("stderr", "variance_ratio_stderr", "covariance", "fixed", "monte_carlo_error", "beta"),
    *("beta_stderr", "beta_covariance", "beta_names", "warnings", "misfit", "n_frames"),
)


def write(fit: dict[str, Any], path: str | PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves an old file whole."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(encode(value), allow_nan=False)}"
        for key, value in ({"format": FORMAT, "version": VERSION} | fit).items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def document(fit: Solution, forward: ForwardModel) -> dict[str, Any]:
    """The keys that hold a solution and its forward model."""
    calibration, nested = forward.calibration, {}
    if calibration:
        texture = calibration.texture and vars(calibration.texture)
        nested = {"model": _model_document(calibration.model), "texture": texture}
    return {
        "model": _model_document(fit.model),
        **{name: getattr(fit, name) for name in PLAIN},
        "grain": fit.grain and measurement_document(fit.grain),
        "variation": variation_document(fit.variation),
        "trend": vars(fit.trend),
        "dtype": forward.display.dtype,
        "limits": forward.display.limits,
        "whole_numbers": forward.display.whole_numbers,
        "calibration": calibration and vars(calibration) | nested,
        "intensity": forward.law and vars(forward.law),
        "translation": forward.translation and vars(forward.translation),
        "standardised": forward.standardised,
        "withheld": vars(forward.withheld),
        **waves_document(forward),
        **scene_document(forward),
    }


def _model_document(model: Model) -> dict[str, Any]:
    model = model.base if isinstance(model, Varying) else model
    if isinstance(model, Sum):
        return {"kind": "Sum", "parts": [*map(_model_document, model.parts)]}
    document = {"kind": type(model).__name__} | model.options()
    if model.varying is not None:
        document["varying"] = varying_document(model.varying)
    if model.neighbours is not None:
        entries = model.neighbours.tocoo()
        document["neighbours"] = {
            "sites": entries.shape[0],
            "rows": entries.row,
            "columns": entries.col,
            "weights": entries.data,
        }
    return document
