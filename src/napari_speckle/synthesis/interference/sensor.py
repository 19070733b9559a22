"""The sensor on which the waves fall."""

from dataclasses import dataclass, field

import numpy as np

from ...images import Array
from ...images.camera import Camera
from .noise import counts, normal

MOST_COUNTED = 1000  # electrons on average, beyond which their law is as good as normal
DARKEST = 1e-6  # of the light


@dataclass(frozen=True)
class Sensor:
    """A camera that records an intensity of 1 at this `level` above its dark."""

    level: float = 1.0
    camera: Camera = field(default_factory=Camera)

    def __call__(
        self, intensity: Array, rng: np.random.Generator, light: Array | None, noise: Array | None
    ) -> Array:
        """Grey levels with the noise that they have under any `light`, and then divided by it.

        Photons are counted, unless there are many or standard `noise` is given.
        """
        camera = self.camera
        lit = 1.0 if light is None else np.maximum(light, DARKEST).astype(np.float32)
        if noise is None and camera.gain * MOST_COUNTED > self.level:
            values = counts(np.abs(intensity) * (lit * (self.level / camera.gain)), rng)
            values *= camera.gain
            if camera.read_noise:
                values += np.multiply(normal(values.shape, rng), camera.read_noise, dtype=float)
            if light is not None:
                values /= np.maximum(light, DARKEST)
        else:
            values = np.multiply(self.noisy(intensity, rng, lit, noise), self.level, dtype=float)
        values += camera.dark
        return values

    def noisy(
        self,
        intensity: Array,
        rng: np.random.Generator | None,
        light: Array | float = 1.0,
        noise: Array | None = None,
    ) -> Array:
        """Intensities plus standard `noise`, or new noise, scaled to the camera's."""
        photon, read = self.camera.gain / self.level, self.camera.read_noise / self.level
        if not (photon or read):
            return intensity
        noise = normal(intensity.shape, np.random.default_rng(rng)) if noise is None else noise
        return intensity + noise * np.sqrt(photon * np.abs(intensity) / light + (read / light) ** 2)
