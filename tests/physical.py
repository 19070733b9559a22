"""Speckle from waves through an aperture, written apart from the package's models and optics."""

import numpy as np
from scipy import fft

HALF = {"round": 1.616340, "square": 1.391557}  # where (2J₁(x)/x)² and (sin x / x)² are ½


def transmission(aperture, periods, grain, angle):
    """The power that each plane wave carries. Edge cells count by the share that is open."""
    down, across = np.meshgrid(*(2 * np.pi * fft.fftfreq(p) for p in periods), indexing="ij")
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    power, steps = 0.0, (np.arange(6) - 2.5) / 6 * 2 * np.pi
    for i, j in np.ndindex(6, 6):
        v, h = down + steps[i] / periods[0], across + steps[j] / periods[1]
        first, second = (
            (cosine * v + sine * h) * grain[0] / 2,
            (cosine * h - sine * v) * grain[1] / 2,
        )
        if aperture == "gaussian":
            power += np.exp(-(first**2 + second**2) / (2 * np.log(2)))
        else:
            size = (
                np.hypot(first, second)
                if aperture == "round"
                else np.maximum(abs(first), abs(second))
            )
            power += size < HALF[aperture]
    return power / power.sum()


def frames(count, shape, aperture="round", grain=(4, 4), angle=0, looks=1, noise=0, rng=0, ratio=0):
    """Frames of mean 100. `noise` is a share of the speckle's spread; `angle` is anticlockwise."""
    rng = np.random.default_rng(rng)
    periods = [fft.next_fast_len(int(side + 12 * max(grain))) for side in shape]
    amplitudes = np.sqrt(transmission(aperture, periods, grain, angle) / 2).astype("f4")
    for _ in range(count):
        waves = rng.standard_normal((looks, *periods, 2), "f4").view("c8")[..., 0] * amplitudes
        fields = fft.fft2(waves)[:, : shape[0], : shape[1]] + np.sqrt(ratio)
        image = 100 * np.mean(abs(fields) ** 2, axis=0, dtype=float) / (1 + ratio)
        yield image + rng.normal(0, 100 * noise / np.sqrt(looks), shape)


def truth(aperture="round", grain=(4, 4), angle=0, looks=1, noise=0):
    """The quantities that a fit reports. The vertical and horizontal widths are found by search."""
    from scipy.optimize import brentq

    def width(turn):
        parts = abs(np.array([np.cos(turn), np.sin(turn)])) / grain
        if aperture != "square":
            return 1 / np.hypot(*parts)
        half = HALF["square"] / np.pi
        return brentq(lambda w: np.prod(np.sinc(half * w * parts)) ** 2 - 0.5, 0, 2 / parts.max())

    return {
        "grain_vertical": width(np.radians(angle)),
        "grain_horizontal": width(np.radians(angle + 90)),
        "grain_major": max(grain),
        "grain_minor": min(grain),
        "angle": (angle + 90 * (grain[0] > grain[1]) + 90) % 180 - 90,
        "contrast": looks**-0.5,
        "noise_variance": (100 * noise) ** 2 / looks,
    }


def recorded(light, electrons=0, gain=1, dark=0, read_noise=0, rng=0):
    """A camera's frame of light of mean 100. Without `electrons` there is no photon noise."""
    rng = np.random.default_rng(rng)
    signal = gain * rng.poisson(light * electrons / 100) if electrons else light
    return dark + signal + rng.normal(0, read_noise, light.shape)
