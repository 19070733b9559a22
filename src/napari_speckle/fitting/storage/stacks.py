"""What a saved fit holds of a movie or a volume."""

from typing import Any

import numpy as np

from ...images import check_number
from ...measurement.record import QUANTITIES, SECOND_TIME, Decorrelation
from ...synthesis.motion.movie import Motion, Movie
from ...synthesis.motion.process import NARROWEST, Process
from ...synthesis.simulator import Simulator
from .encoding import decode_array, decode_finite, decode_number, measurement_document

MOST_WIDTHS, MOST_FADING = 64, 50.0


def stack_document(found: Decorrelation | None, simulator: Simulator) -> dict[str, Any]:
    """The keys that hold what was measured along the stack, and the motion that simulates it."""
    motion = simulator.motion if isinstance(simulator, Movie) else None
    return {
        "decorrelation": found and measurement_document(found),
        "motion": motion and vars(motion) | {"process": vars(motion.process)},
    }


def read_decorrelation(document: dict[str, Any], axes: str) -> Decorrelation:
    """Read the numbers and their curve."""
    names = QUANTITIES[axes] + (SECOND_TIME if SECOND_TIME[0] in document["values"] else ())
    values, stderr = (
        {name: decode_number(document[key][name]) for name in names} for key in ("values", "stderr")
    )
    limits = {n: (decode_number(a), decode_number(b)) for n, (a, b) in document["limits"].items()}
    lags = decode_finite(document["lags"], (None,))
    curves: dict[str, Any] = {
        key: decode_array(document[key], lags.shape) for key in ("measured", "fitted")
    }
    return Decorrelation(str(document["model"]), values, stderr, limits, lags=lags, **curves)


def read_motion(document: dict[str, Any], length: int) -> Motion:
    """Read a motion, and refuse one that could not be drawn."""
    saved = document["process"]
    widths = decode_finite(saved["widths"], (None,))
    shares = decode_finite(saved["shares"], widths.shape)
    still, white = (check_number(saved[key], key, minimum=0) for key in ("still", "white"))
    if len(widths) > MOST_WIDTHS or (widths < NARROWEST / 2).any() or (shares < 0).any():
        raise ValueError("The motion has widths or shares out of range.")
    if not np.isclose(still + white + shares.sum(), 1):
        raise ValueError("The motion's shares do not add up to 1.")
    fading, (down, across) = (
        decode_finite(document[key], (size,)) for key, size in (("fading", None), ("velocity", 2))
    )
    if not len(fading) or abs(fading).sum() > MOST_FADING:
        raise ValueError("The motion's fading is out of range.")
    held = check_number(document["held_noise"], "held_noise", minimum=0, maximum=1)
    strength = check_number(document["strength"], "strength", above=0, maximum=10)
    process = Process(still, white, widths, shares)
    return Motion(length, process, (float(down), float(across)), held, strength, fading)
