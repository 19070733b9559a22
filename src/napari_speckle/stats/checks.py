"""Checks of the options that the statistics and the simulator share."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from ..images import Array, as_frame, as_values


def check_number(
    value: Any,
    name: str,
    *,
    minimum: float = -np.inf,
    above: float = -np.inf,
    maximum: float = np.inf,
) -> float:
    """Return `value` as a float, if it is finite and within the limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    for holds, rule in (
        (np.isfinite(number), "finite"),
        (number >= minimum, f"at least {minimum:g}"),
        (number > above, f"greater than {above:g}"),
        (number <= maximum, f"at most {maximum:g}"),
    ):
        if not holds:
            raise ValueError(f"{name} must be {rule}, not {number:g}.")
    return number


def split_pair(value: Any, name: str) -> tuple[Any, Any]:
    """Return (vertical, horizontal) from one value for both axes, or from one for each."""
    if np.ndim(value) == 0:
        return value, value
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be one number or (vertical, horizontal), not {value!r}.")
    return value[0], value[1]


def check_pair(value: Any, name: str, **limits: float) -> tuple[float, float]:
    """Return (vertical, horizontal) numbers within the limits of `check_number`."""
    vertical, horizontal = split_pair(value, name)
    return check_number(vertical, name, **limits), check_number(horizontal, name, **limits)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value`, if it is one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def as_pixels(image: Any, mask: Any) -> Array:
    """Return a frame as `as_frame` does, reading a 1-D sample of intensities as a single row."""
    if not hasattr(image, "shape"):
        image = as_values(image)
    return as_frame(as_values(image)[None] if len(image.shape) == 1 else image, mask)
