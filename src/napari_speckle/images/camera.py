"""What a sensor adds to the light that it records."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .arguments import check_number


@dataclass(frozen=True)
class Camera:
    """A linear sensor: pixel = dark + gain × electrons + read noise, with Poisson electrons.

    Each default means that there is no such effect.

    Parameters
    ----------
    gain : float
        Grey levels an electron. 0 is a sensor without photon noise.
    dark : float
        The mean grey level without light.
    read_noise : float
        The standard deviation without light, in grey levels.

    Examples
    --------
    >>> float(Camera(gain=2.5, dark=100, read_noise=4).variance(140))
    116.0
    """

    gain: float = 0.0
    dark: float = 0.0
    read_noise: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            least = -np.inf if each.name == "dark" else 0.0
            value = check_number(getattr(self, each.name), each.name, minimum=least)
            object.__setattr__(self, each.name, value)

    def variance(self, level: Any) -> Any:
        """The variance of photon and read noise at a mean grey level, which includes `dark`."""
        return self.gain * np.maximum(np.subtract(level, self.dark), 0) + self.read_noise**2

    def binned(self, binning: int) -> "Camera":
        """The camera whose pixel is the average of this many of these a side."""
        return Camera(self.gain / binning**2, self.dark, self.read_noise / binning)


def check_camera(camera: Any) -> Camera | None:
    """Return `camera`, if it is a `Camera` or None."""
    if camera is not None and not isinstance(camera, Camera):
        raise TypeError(f"camera must be a napari_speckle.Camera, not {camera!r}.")
    return camera
