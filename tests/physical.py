"""Speckle from waves through an aperture, written apart from the package's models and optics."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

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


def movie(
    shape,
    time,
    hurst=0.5,
    grain=(4, 4),
    still=0.0,
    velocity=(0, 0),
    exposure=0.0,
    aperture="round",
    rng=0,
):
    """Frames of mean 100, whose moving field correlates as exp(−(τ/time)^2·hurst) as it drifts.

    Each plane wave's history is drawn whole, from the root of its covariance matrix. `still` is
    the share of the light at rest, and `exposure` a share of the frame time.
    """
    rng, (count, *sides) = np.random.default_rng(rng), shape
    room = np.add(sides, 8 * max(grain) + np.abs(velocity) * min(count, 4 * time))
    periods = [fft.next_fast_len(int(side)) for side in room]
    power = transmission(aperture, periods, grain, 0)
    passed = power > 1e-4 * power.max()
    steps = 8 if exposure else 1
    times = np.add.outer(np.arange(count), exposure * (np.arange(steps) + 0.5) / steps).ravel()
    values, vectors = np.linalg.eigh(np.exp(-((abs(times[:, None] - times) / time) ** (2 * hurst))))
    white = rng.standard_normal((len(times) + 1, 2 * passed.sum()), "f4")
    histories = ((vectors * np.sqrt(values.clip(0))).astype("f4") @ white[1:]).view("c8")
    down, across = np.meshgrid(*map(fft.fftfreq, periods), indexing="ij")
    cycles = (velocity[0] * down + velocity[1] * across)[passed]
    stack, waves = np.zeros(shape), np.zeros(periods, "c8")
    for k, (when, history) in enumerate(zip(times, histories, strict=True)):
        moving = np.sqrt(1 - still) * history * np.exp(2j * np.pi * when * cycles)
        waves[passed] = (np.sqrt(still) * white[0].view("c8") + moving) * np.sqrt(power[passed] / 2)
        stack[k // steps] += abs(fft.fft2(waves)[: sides[0], : sides[1]]) ** 2
    return 100 * stack / steps


def volume(shape, depth, grain=(4, 4), aperture="round", rng=0):
    """A beam's speckle of mean 100, slice by slice as it propagates. `depth` is its half width.

    A wave's phase advances as the square of its angle, so that along the axis a round pupil's
    intensity correlates as sinc², and a Gaussian beam's as a Lorentzian.
    """
    rng, (count, *sides) = np.random.default_rng(rng), shape
    spread = count / depth * max(grain)  # how far the waves walk sideways
    periods = [fft.next_fast_len(int(side + 8 * max(grain) + spread)) for side in sides]
    power = transmission(aperture, periods, grain, 0)
    axes = (
        np.pi * fft.fftfreq(period) * width for period, width in zip(periods, grain, strict=True)
    )
    squares = np.add.outer(*(axis**2 for axis in axes))
    rate = 4 * HALF["square"] / HALF["round"] ** 2 if aperture == "round" else 1 / np.log(2)
    waves = rng.standard_normal((*periods, 2)).view("c16")[..., 0] * np.sqrt(power / 2)
    step, stack = np.exp(1j * rate * squares / depth), np.empty(shape)
    for k in range(count):
        stack[k] = abs(fft.fft2((waves := waves * step).astype("c8"))[: sides[0], : sides[1]]) ** 2
    return 100 * stack


def varying_frame(grains, looks=1, aperture="round", rng=0):
    """Speckle of mean 100 whose size at each pixel is that of a map.

    One field goes through apertures 3% apart, and each pixel takes the nearest.
    """
    rng, steps = np.random.default_rng(rng), np.rint(np.log(grains) / 0.03).astype(int)
    periods = [fft.next_fast_len(int(side + 12 * grains.max())) for side in grains.shape]
    white = rng.standard_normal((looks, *periods, 2), "f4").view("c8")[..., 0]
    image = np.empty(grains.shape)
    for step in np.unique(steps):
        amplitudes = _amplitudes(aperture, tuple(periods), float(np.exp(0.03 * step)))
        fields = fft.fft2(white * amplitudes)[:, : len(image), : image.shape[1]]
        image[steps == step] = 100 * np.mean(abs(fields) ** 2, axis=0)[steps == step]
    return image


@lru_cache(32)
def _amplitudes(aperture, periods, grain):
    return np.sqrt(transmission(aperture, periods, (grain, grain), 0) / 2).astype("f4")


def varying_autoregression(rho, variances, noise, rng=0):
    """A draw of the simultaneous autoregression, by iterating its equation."""
    rng, field = np.random.default_rng(rng), np.zeros(np.add(rho.shape, 2))
    shocks = np.sqrt(variances) * rng.standard_normal(rho.shape)
    for _ in range(int(np.log(1e-8) / np.log(4 * abs(rho).max()))):
        around = field[:-2, 1:-1] + field[2:, 1:-1] + field[1:-1, :-2] + field[1:-1, 2:]
        field[1:-1, 1:-1] = shocks + rho * around
    return field[1:-1, 1:-1] + rng.normal(0, noise**0.5, rho.shape)


def sector(side=384, rng=0):
    """An ultrasound sector's intensity, of mean 100, and NaN outside it.

    Its speckle is even in range and bearing, so in the picture it turns, and widens with depth.
    """
    down, across = np.indices((side, side)) - np.array([-0.15 * side, side / 2])[:, None, None]
    ranges, bearings = np.hypot(down, across), np.arctan2(across, down)
    rng, periods = np.random.default_rng(rng), (3 * side, 2 * side)
    white = rng.standard_normal((*periods, 2), "f4").view("c8")[..., 0]
    spread = np.add.outer(
        *((2 * np.pi * fft.fftfreq(p) * g) ** 2 for p, g in zip(periods, (5, 8), strict=True))
    )
    power = np.exp(-spread / (8 * np.log(2)))
    field = fft.fft2(white * np.sqrt(power / power.sum() / 2))
    light = abs(ndimage.map_coordinates(field, [2 * ranges, side * (1 + bearings)], order=3)) ** 2
    return np.where((abs(bearings) < 0.65) & (ranges < 1.13 * side), 100 * light, np.nan)


def shown(light, display):
    """Light of about 100 as "linear", as "amplitude", or as an 8-bit "log" of 50 dB."""
    if display == "log":
        return np.rint(5.1 * (10 * np.log10(light + 1e-9) + 8)).clip(0, 255)
    return np.sqrt(light) if display == "amplitude" else light
