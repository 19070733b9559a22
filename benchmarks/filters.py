"""Despeckling filters to compare with, each tuned against the truth."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import ndimage, optimize
from skimage import restoration

Filter = Callable[[np.ndarray, float], np.ndarray]


def log_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The RMS error of the log scene."""
    return float(np.sqrt(np.nanmean(np.log(estimate / truth) ** 2)))


def quegan(dates: np.ndarray, size: int) -> np.ndarray:
    """Each date's local mean, times the dates' mean ratio to theirs."""
    means = ndimage.uniform_filter(dates, (1, size, size))
    return means * (dates / means).mean(axis=0)


def tuned(image: np.ndarray, truth: np.ndarray, *, bm3d: bool = False) -> dict[str, float]:
    """Each filter's least error, over its strength and its options.

    They filter the log image, and are forgiven the bias of that. The blur may filter intensities.
    """
    logs = np.log(image)
    spread = float(np.std(logs - np.log(truth)))

    def best(smooth: Filter, low: float, high: float) -> float:
        def error(log_strength: float) -> float:
            return float(np.std(smooth(logs, np.exp(log_strength)) - np.log(truth)))

        bounds, options = np.log([low, high]), {"xatol": 0.08}
        return optimize.minimize_scalar(error, bounds=bounds, method="bounded", options=options).fun

    def means(patch: int) -> Filter:
        return lambda values, h: restoration.denoise_nl_means(values, patch, 8, h * spread)

    def variation(values: np.ndarray, weight: float) -> np.ndarray:
        return restoration.denoise_tv_chambolle(values, weight * spread, eps=5e-5)

    errors = {
        "Gaussian": min(
            best(ndimage.gaussian_filter, 0.3, 40),
            best(lambda _, sigma: np.log(ndimage.gaussian_filter(image, sigma)), 0.3, 40),
        ),
        "total variation": best(variation, 0.2, 12),
        "non-local means": min(best(means(patch), 0.3, 3) for patch in (5, 9)),
    }
    if bm3d and find_spec("bm3d"):
        import bm3d as peer

        vars(np).setdefault("trapz", np.trapezoid)  # which it still calls

        # Given the speckle's true spectrum, as its authors intend for correlated noise.
        noise = logs - np.log(truth)
        power = np.abs(np.fft.fft2(noise - noise.mean())) ** 2
        power = ndimage.gaussian_filter(power, 4, mode="wrap")
        errors["BM3D"] = min(
            float(np.std(peer.bm3d(logs, power * factor) - np.log(truth))) for factor in (1, 1.6)
        )
    return errors
