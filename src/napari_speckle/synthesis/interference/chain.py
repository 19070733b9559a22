"""From waves to the pixels of an evenly lit frame, stage by stage."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...images import Array
from ...images.camera import Camera
from ..curves import Curve
from .coding import Coding
from .noise import counts, normal
from .processing import Processing
from .spectra import Shape
from .waves import Waves

MARGIN_GRAINS, LEAST_MARGIN = 8, 16  # between opposite edges of a crop from a torus
LEAST_GRAINS, LEAST_PERIOD = 32, 64  # around the torus, so that many waves cross the aperture
GAUSSIAN_SHARE = 0.99  # of coherent light, beyond which the modulus is as good as linear
MOST_COUNTED = 1000  # electrons on average, beyond which their law is as good as normal
DARKEST = 1e-6  # of the light


@dataclass(frozen=True, eq=False)
class Chain:
    """Waves, the camera that records them at a mean `level` above its dark, and what follows.

    `tone` maps the result to the image's grey levels. Without `processing` it is at most a slight
    departure from a linear sensor. With it, the level and the camera are on a scale of their own.
    `coding` comes after the scene, so it is left to whoever puts that back.
    """

    waves: Waves
    level: float
    camera: Camera
    processing: Processing | None = None
    tone: Curve | None = None
    coding: Coding | None = None

    def draw(self, shape: Shape, rng: np.random.Generator, light: Array | None = None) -> Array:
        """One frame, neither rounded nor clipped, and divided by any `light` that it was under.

        So the noise of a linear sensor is that of the lit scene.
        """
        intensity, crop = self.waves.draw(self.periods(shape), rng), np.s_[: shape[0], : shape[1]]
        if self.processing:
            return self.record(intensity, rng)[crop]
        return self.record(intensity[crop], rng, light)

    def periods(self, shape: Shape) -> tuple[int, ...]:
        """The sides of the torus from which a frame is cropped."""
        grains = np.array(self.waves.aperture.grains)
        padded = shape + np.maximum(MARGIN_GRAINS * grains, LEAST_MARGIN)
        least = np.maximum(LEAST_GRAINS * grains, LEAST_PERIOD)
        return tuple(fft.next_fast_len(int(side), real=True) for side in np.maximum(padded, least))

    def record(
        self, intensity: Array, rng: np.random.Generator, light: Array | None = None
    ) -> Array:
        """The stages that follow the waves."""
        if self.processing:
            if self.camera.variance(1):
                intensity = self.noisy(intensity, normal(intensity.shape, rng))
            values = self.processing(intensity, rng)
        else:
            values = self._exposed(intensity, rng, light)
        return self.tone(values) if self.tone else values

    def scaled(self, unit: float) -> "Chain":
        """The chain whose grey levels are this many times as great."""
        own = 1.0 if self.processing else unit
        camera = Camera(*(own * value for value in vars(self.camera).values()))
        tone = self.tone and Curve(own * self.tone.inputs, unit * self.tone.outputs)
        return replace(self, level=own * self.level, camera=camera, tone=tone)

    def describe(self) -> str:
        """Its stages, in words."""
        waves, camera = self.waves, self.camera
        looks = f"{waves.looks:.2g} look{'s' if waves.looks >= 1.05 else ''}"
        stages = [f"{looks} of waves through {waves.aperture.describe()}"]
        if waves.coherent_share > GAUSSIAN_SHARE:
            stages = ["a Gaussian field"]
        elif waves.coherent_share > 0.005:
            stages.append(f"on a coherent background with {waves.coherent_share:.1%} of the light")
        if max(waves.blur) > 0.005:
            stages.append("blurred by {:.2f} × {:.2f} pixels".format(*np.sqrt(waves.blur)))
        if self.processing:
            stages += (["with noise"] if camera.variance(1) else []) + ["compressed and filtered"]
        elif camera != Camera():
            numbers = (f"{name}={value:.3g}" for name, value in vars(camera).items())
            stages.append(f"through Camera({', '.join(numbers)})")
        return ", ".join(stages + (["coded in blocks as JPEG is"] if self.coding else []))

    def noisy(self, intensity: Array, noise: Array, light: Array | float = 1.0) -> Array:
        """Intensities plus standard `noise` scaled to the camera's, in units of the level."""
        photon, read = self.camera.gain / self.level, self.camera.read_noise / self.level
        return intensity + noise * np.sqrt(photon * np.abs(intensity) / light + (read / light) ** 2)

    def _exposed(self, intensity: Array, rng: np.random.Generator, light: Array | None) -> Array:
        camera = self.camera
        lit = 1.0 if light is None else np.maximum(light, DARKEST).astype(np.float32)
        if camera.gain * MOST_COUNTED > self.level:
            values = counts(np.abs(intensity) * (lit * (self.level / camera.gain)), rng)
            values *= camera.gain
            if camera.read_noise:
                values += np.multiply(normal(values.shape, rng), camera.read_noise, dtype=float)
            if light is not None:
                values /= np.maximum(light, DARKEST)
        else:
            if camera.gain or camera.read_noise:
                intensity = self.noisy(intensity, normal(intensity.shape, rng), lit)
            values = np.multiply(intensity, self.level, dtype=float)
        values += camera.dark
        return values
