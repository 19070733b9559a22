"""The waves, sensor and display in a saved fit."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ...images import Array, check_count, check_number, check_shape
from ...images.camera import Camera
from ...synthesis.curves import Curve
from ...synthesis.forward import ForwardModel
from ...synthesis.interference.aperture import Aperture, MeasuredAperture
from ...synthesis.interference.coding import BLOCK, Coding
from ...synthesis.interference.display import Display, Processing
from ...synthesis.interference.mosaic import ApertureMap
from ...synthesis.interference.sensor import Sensor
from ...synthesis.interference.waves import MOST_LOOKS, Waves
from .encoding import decode_finite

GRAINS = 0.1, 256.0  # pixels


def waves_document(forward: ForwardModel) -> dict[str, Any]:
    """The keys "chain" and "aperture_map"."""
    shown = {name: getattr(forward.display, name) for name in ("processing", "tone", "coding")}
    stages = {"waves": forward.waves} | vars(forward.sensor) | shown
    return {
        "chain": forward.waves and {name: _fields(stage) for name, stage in stages.items()},
        "aperture_map": forward.aperture_map and forward.aperture_map.logs,
    }


def _fields(part: Any) -> Any:
    if not is_dataclass(part):
        return part
    return {each.name: _fields(getattr(part, each.name)) for each in fields(part)}


def read_aperture_map(saved: Any) -> ApertureMap | None:
    """Its logs must be of a size that can be drawn."""
    if saved is None:
        return None
    logs = decode_finite(saved, (None, None, None))
    if len(logs) not in (3, 4, 5) or not logs.size or abs(logs).max() > 3:
        raise ValueError("The aperture's map is empty, or stretches it too far.")
    return ApertureMap(logs)


def read_waves(saved: Any) -> ForwardModel:
    """Check every stage, so that a damaged file is refused here and not in a simulation."""
    if saved is None:
        return ForwardModel()
    processing = coding = None
    if (stage := saved["processing"]) is not None:
        processing = Processing(
            _curve(stage["compression"]),
            _table(stage["log_gain"]),
            check_shape(stage["extent"]),
            _number(stage, "patchiness", 0, 1),
        )
    if (stage := saved["coding"]) is not None:
        top, left = (check_count(each, "corner", 0, BLOCK - 1) for each in stage["corner"])
        coding = Coding(decode_finite(stage["steps"], (BLOCK, BLOCK)), (top, left))
    level, tone = _number(saved, "level", 1e-300, np.inf), saved["tone"]
    tone = None if tone is None else _curve(tone)
    sensor = Sensor(level, Camera(**saved["camera"]), saved.get("by_spread") is True)
    return ForwardModel(_waves(saved["waves"]), sensor, Display(processing, tone, coding))


def _waves(saved: Any) -> Waves:
    down, across = (check_number(each, "blur", minimum=0) for each in saved["blur"])
    return Waves(
        _aperture(saved["aperture"]),
        _number(saved, "coherent_share", 0, 1),
        _number(saved, "looks", 0.5, MOST_LOOKS),
        (down, across),
    )


def _aperture(saved: Any) -> Aperture | MeasuredAperture:
    if "table" in saved:
        table = _table(saved["table"])
        if table.min() < 0 or not table.any():
            raise ValueError("The aperture passes no light, or less than none.")
        return MeasuredAperture(table)
    halo = dict(zip(("halo", "down", "across"), saved["halo"], strict=True))
    return Aperture(
        _number(saved, "vertical", *GRAINS),
        _number(saved, "horizontal", *GRAINS),
        _number(saved, "tilt", -0.999, 0.999),
        _number(saved, "softness", 0, 4),
        _number(saved, "hollow", 0, 4),
        None if saved["corner"] is None else check_number(saved["corner"], "corner"),
        (
            _number(halo, "halo", 0, 0.99),
            _number(halo, "down", *GRAINS),
            _number(halo, "across", *GRAINS),
        ),
    )


def _curve(saved: Any) -> Curve:
    inputs = decode_finite(saved["inputs"], (None,))
    if len(inputs) < 2 or (np.diff(inputs) < 0).any() or inputs[0] == inputs[-1]:
        raise ValueError("A curve's inputs do not increase.")
    return Curve(inputs, decode_finite(saved["outputs"], inputs.shape))


def _table(saved: Any) -> Array:
    table = decode_finite(saved, (None, None))
    if not table.size:
        raise ValueError("A table of frequencies is empty.")
    return table.astype(np.float32)


def _number(saved: Any, name: str, low: float, high: float) -> float:
    return check_number(saved[name], name, minimum=low, maximum=high)
