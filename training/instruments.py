"""Random instruments: waves through an aperture, a sensor, and a display curve."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from .scenes import SIDE, Generator, fractal, log_uniform, ramp

# Each aperture's amplitude against x and y, which are π × frequency × speckle size (FWHM).
APERTURES = {
    "round": lambda x, y: np.hypot(x, y) < 1.616,
    "square": lambda x, y: np.maximum(abs(x), abs(y)) < 1.392,
    "gaussian": lambda x, y: np.exp(-(x**2 + y**2) / (4 * np.log(2))),
    "hamming": lambda x, y: _hamming(x / 2.5) * _hamming(y / 2.5),
    "ring": lambda x, y: abs(np.hypot(x, y) - 1) < 0.45,
}
APERTURE_SHARES = (0.4, 0.17, 0.25, 0.14, 0.04)
SPRAYED = 0.08  # the share of patterns that are paint
LOG_LIGHT = np.linspace(-11, 11, 45)  # where the mean response is tabulated


def _hamming(x: np.ndarray) -> np.ndarray:
    return (0.54 + 0.46 * np.cos(np.pi * x)) * (abs(x) < 1)


def spray(rng: Generator) -> tuple[np.ndarray, float]:
    """Droplets of paint, dark on light or light on dark, through a lens."""
    radius, scatter, cover = log_uniform(rng, 0.8, 4), rng.uniform(0, 0.55), rng.uniform(0.12, 0.8)
    count = int(cover * SIDE**2 / (np.pi * radius**2 * np.exp(2 * scatter**2)))
    depth = np.zeros((SIDE, SIDE), "f4")
    for own in radius * np.exp(scatter * np.array([-1.5, -0.9, -0.4, 0, 0.4, 0.9, 1.8])):
        centres = np.zeros((SIDE, SIDE), "f4")
        centres[*rng.integers(0, SIDE, (2, count // 7))] = 1
        disc = (own + 0.5 - np.hypot(*np.ogrid[-12:13, -12:13])).clip(0, 1)
        depth += signal.fftconvolve(centres, disc, "same")
    paint = ndimage.gaussian_filter(np.exp(-log_uniform(rng, 1, 5) * depth), rng.uniform(0.5, 1.5))
    pattern = rng.uniform(0.03, 0.4) + (paint if rng.random() < 0.75 else 1 - paint)
    return (pattern / pattern.mean()).astype("f4"), 2 + 1.5 * radius


def speckle(rng: Generator) -> tuple[np.ndarray, float]:
    """A periodic pattern of mean 1, and its speckle size in pixels."""
    size = 0.5 if rng.random() < 0.17 else 17 ** (rng.random() ** 1.25)
    stretch = log_uniform(rng, 1, 2.1) if rng.random() < 0.35 else 1
    turn = rng.uniform(0, np.pi) * (rng.random() < 0.5)
    aperture = APERTURES[rng.choice(list(APERTURES), p=APERTURE_SHARES)]
    down, across = np.pi * fft.fftfreq(SIDE)[:, None], np.pi * fft.fftfreq(SIDE)
    x = (size * stretch * (np.cos(turn) * down + np.sin(turn) * across)).astype("f4")
    y = (size / stretch * (np.cos(turn) * across - np.sin(turn) * down)).astype("f4")
    white = rng.standard_normal((SIDE, SIDE, 2), "f4").view("c8")[..., 0]

    def field(zoom: float) -> np.ndarray:
        waves = fft.ifft2(white * aperture(zoom * x, zoom * y) if size > 0.5 else white)
        return waves / waves.std()

    first = field(1)
    second, share = None, None
    if rng.random() < 0.18:  # the size changes over the frame
        second, share = field(rng.uniform(0.35, 0.7)), (0.5 + ramp(rng) / 250).clip(0, 1)
        overlap = float(np.mean(first * second.conj()).real)
        norm = np.sqrt(1 - 2 * share * (1 - share) * (1 - overlap))
    looks = 1 if rng.random() < 0.42 else int(log_uniform(rng, 2, 14))
    coherent = log_uniform(rng, 0.5, 15) if rng.random() < 0.12 else 0.0
    pattern = np.zeros((SIDE, SIDE), "f4")
    for _ in range(looks):  # far shifts of one field are as good as independent
        shift = rng.integers(0, SIDE, 2)
        waves = np.roll(first, shift, (0, 1))
        if second is not None:
            waves = (share * waves + (1 - share) * np.roll(second, shift, (0, 1))) / norm
        pattern += (waves.real + coherent) ** 2 + waves.imag**2
    if rng.random() < 0.2:  # pixels that integrate, or multilooking by a window
        pattern = ndimage.gaussian_filter(pattern, rng.uniform(0.35, 0.9, 2), mode="wrap")
    if size > 2 and rng.random() < 0.04:  # paint
        spots = np.tanh(rng.uniform(1, 5) * (first.real + rng.normal(0, 0.3)))
        pattern = 1 + rng.uniform(0.3, 0.9) * spots
    pattern /= pattern.mean()
    if rng.random() < 0.25:  # on an incoherent background
        pattern = 1 + log_uniform(rng, 0.05, 1) * (pattern - 1)
    return pattern, size


@dataclass(frozen=True)
class Sensor:
    """From light, of about 1, to pixel values."""

    gain_noise: float
    noise_floor: float  # a receiver's own speckle, which is white
    photons: float  # at a light of 1; 0 for no photon noise
    read_noise: float
    display: str
    exponent: float
    decades: tuple[float, float]  # the range that a logarithm shows
    offset: float
    ceiling: float
    step: float  # between grey levels; 0 for none

    @classmethod
    def draw(cls, rng: Generator, contrast: float, size: float) -> "Sensor":
        def sometimes(chance: float, low: float, high: float) -> float:
            return log_uniform(rng, low, high) if rng.random() < chance else 0.0

        display = str(rng.choice(["linear", "power", "log", "dB"], p=[0.6, 0.16, 0.19, 0.05]))
        linear, faint = display == "linear", contrast < 0.3
        photon_noise = contrast * sometimes(0.25 * linear, 0.08, 1.2 if size < 5 else 0.7)
        ceiling = 1 + contrast * (sometimes(0.15, 1, 8) or np.inf)
        return cls(
            gain_noise=contrast * sometimes(0.6 if faint else 0.15, 0.06, 0.5),
            noise_floor=sometimes(0.05 if linear else 0.4, 0.02, 0.5) * contrast,
            photons=photon_noise**-2 if photon_noise else 0.0,
            read_noise=contrast * sometimes(0.2 * linear, 0.02, 0.4),
            display=display,
            exponent=0.5 if rng.random() < 0.75 else rng.uniform(0.25, 0.7),
            decades=(rng.uniform(-3.5, 0.1), rng.uniform(0.6, 3.5)),
            offset=sometimes(0.2, 0.02, 4),
            ceiling=ceiling if display in ("linear", "power") else np.inf,
            step=contrast * sometimes(0.3, 0.01, 0.25) * (0.2 if display == "log" else 1),
        )

    def record(self, light: np.ndarray, rng: Generator) -> np.ndarray:
        if self.gain_noise:
            light = light * np.exp(
                self.gain_noise * (rng.standard_normal(light.shape, "f4") - self.gain_noise / 2)
            )
        if self.noise_floor:
            light = light + self.noise_floor * rng.standard_exponential(light.shape, "f4")
        if self.photons:
            light = (rng.poisson(light * self.photons) / self.photons).astype("f4")
        if self.read_noise:
            light = light + self.read_noise * rng.standard_normal(light.shape, "f4")
        values = self.show(light)
        return self.step * np.round(values / self.step) if self.step else values

    def show(self, light: np.ndarray) -> np.ndarray:
        light = np.minimum(light, self.ceiling)
        if self.display == "linear":
            return light + self.offset
        if self.display == "power":
            return light**self.exponent
        decades, (low, high) = np.log10(light + 1e-12), self.decades
        return decades if self.display == "dB" else ((decades - low) / (high - low)).clip(0, 1)


class Instrument:
    """A speckle pattern to cut frames from, a sensor, and their mean response to light."""

    def __init__(self, rng: Generator) -> None:
        self.pattern, self.size = spray(rng) if rng.random() < SPRAYED else speckle(rng)
        self.contrast = float(self.pattern.std())
        self.sensor = sensor = Sensor.draw(rng, self.contrast, self.size)
        self.response = None
        if sensor.display != "linear" or sensor.ceiling < np.inf:
            strata = np.sort(self.pattern, None).reshape(2048, -1).mean(1)
            light = np.exp(LOG_LIGHT).astype("f4")[:, None] * strata
            self.response = sensor.record(light, rng).mean(1)
        elif rng.random() < 0.12:  # flow lowers the contrast here and there
            kept = 1 - rng.uniform(0.3, 0.8) / (1 + np.exp(-4 * fractal(rng, 2.2)))
            self.pattern = 1 + kept * (self.pattern - 1)

    def mean(self, scene: np.ndarray) -> np.ndarray:
        """The mean of many frames of a scene."""
        if self.response is None:
            return scene + self.sensor.noise_floor + self.sensor.offset
        # Between the tabulated levels, follow the display's own curve.
        knots = np.exp(LOG_LIGHT)
        if self.sensor.display == "linear":
            return np.interp(scene, knots, self.response)
        if self.sensor.display == "power":
            return np.interp(
                scene**self.sensor.exponent, knots**self.sensor.exponent, self.response
            )
        return np.interp(np.log(scene), LOG_LIGHT, self.response)
