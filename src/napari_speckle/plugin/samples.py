"""Sample data, from the seeded physical simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.types import LayerDataTuple

from ..images import Array
from ..optics import PAPER_SAMPLE, PAPER_SHAPE, dynamic_speckle, pupil_speckle, volume_speckle


def rician() -> list[LayerDataTuple]:
    """Speckle on a coherent background, with the size, ratio and mean of the speckle paper's."""
    return _sample("Rician speckle", pupil_speckle, PAPER_SHAPE, dict(PAPER_SAMPLE))


def developed() -> list[LayerDataTuple]:
    """Fully developed speckle, of unit contrast."""
    options = {"grain": 5, "mean": 100, "rng": 1}
    return _sample("Developed speckle", pupil_speckle, (384, 384), options)


def oblique() -> list[LayerDataTuple]:
    """Long grains at 30°, from a turned elliptic pupil."""
    options = {"grain": (3, 8), "angle": 30, "mean": 100, "rng": 2}
    return _sample("Oblique speckle", pupil_speckle, (384, 384), options)


def surfaces() -> list[LayerDataTuple]:
    """Two surfaces side by side. The grains on the right are a tenth wider."""

    def halves(shape: tuple[int, int], grains: tuple[float, ...], mean: float, rng: int) -> Array:
        half = shape[0], shape[1] // 2
        pairs = enumerate(grains, rng)
        return np.hstack([pupil_speckle(half, grain, mean=mean, rng=seed) for seed, grain in pairs])

    return _sample("Two surfaces", halves, (256, 512), {"grains": (4, 4.4), "mean": 100, "rng": 4})


def dynamic() -> list[LayerDataTuple]:
    """A series whose field decorrelates in 2 frames, each exposed for a whole frame."""
    options = {"correlation_time": 2.0, "exposure": 1.0, "grain": 2, "mean": 100, "rng": 3}
    return _sample(
        "Dynamic speckle", dynamic_speckle, (200, 64, 64), options, axis_labels=("t", "y", "x")
    )


def volume() -> list[LayerDataTuple]:
    """A beam's speckle in voxels of 2 × 1 × 1 µm. Its grains are 12 µm deep and 4 µm wide."""
    options = {"depth": 6.0, "grain": 4, "mean": 100, "rng": 6}
    axes = {"axis_labels": ("z", "y", "x"), "scale": (2, 1, 1), "units": ("µm",) * 3}
    return _sample("Speckle volume", volume_speckle, (64, 128, 128), options, **axes)


def _sample(
    name: str,
    simulator: Callable[..., Array],
    shape: tuple[int, ...],
    options: dict[str, Any],
    **layer: Any,
) -> list[LayerDataTuple]:
    image = simulator(shape, **options)
    layer |= {"name": name, "metadata": options, "contrast_limits": (0, 4 * options["mean"])}
    return [LayerDataTuple((image, layer, "image"))]
