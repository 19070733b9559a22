"""Sample data, from the seeded physical simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.types import LayerDataTuple

from ..images import Array
from ..optics import (
    DEMO_SAMPLE,
    DEMO_SHAPE,
    dynamic_speckle,
    pupil_speckle,
    speckled_scene,
    volume_speckle,
)


def scene() -> list[LayerDataTuple]:
    """Fields, a river and point targets under speckle of two looks, as radar would see them."""
    return _sample("Fields", speckled_scene, DEMO_SHAPE, dict(DEMO_SAMPLE))


def lattice() -> list[LayerDataTuple]:
    """Speckle that the nearest-neighbour model suits once it is binned by 4, as in the paper."""

    def depths(shape: tuple[int, int], shares: dict[int, float], rng: int, **rest: Any) -> Array:
        parts = enumerate(shares.items(), rng)
        return sum(
            (s * pupil_speckle(shape, g, rng=k, **rest) for k, (g, s) in parts), np.zeros(())
        )

    options = {"shares": {3: 0.6, 8: 0.25, 14: 0.15}, "coherent_ratio": 7.738, "looks": 4}
    return _sample(
        "Laser speckle",
        depths,
        (251, 251),
        options | {"mean": 82.5, "rng": 0},
        contrast_limits=(40, 130),
    )


def rician() -> list[LayerDataTuple]:
    """Speckle on a coherent background, with the size, ratio and mean of the speckle paper's."""
    options = {"grain": 3, "coherent_ratio": 1.867, "mean": 82.5, "rng": 0}
    return _sample("Rician speckle", pupil_speckle, (251, 251), options)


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


def vessel() -> list[LayerDataTuple]:
    """A vessel in tissue, at 2 ms a frame. Their fields decorrelate in 3 and in 16 ms."""

    def movie(
        shape: tuple[int, int, int], times: tuple[float, float], rng: int, **rest: Any
    ) -> Array:
        down, across = np.indices(shape[1:]) / shape[1]
        inside = np.abs(down - 0.5 - 0.15 * np.sin(5 * across)) < 0.14
        fast, slow = (dynamic_speckle(shape, t, rng=k, **rest) for k, t in enumerate(times, rng))
        return np.where(inside, fast, slow)

    options = {"times": (1.5, 8.0), "exposure": 1.0, "grain": 2, "mean": 100, "rng": 7}
    axes = {"axis_labels": ("t", "y", "x"), "scale": (2, 10, 10), "units": ("ms", "µm", "µm")}
    return _sample("Vessel", movie, (160, 96, 96), options, **axes)


def drying() -> list[LayerDataTuple]:
    """Paint that dries, at 0.1 s a frame. Its correlation time rises from 0.15 s to 1.5 s."""

    def movie(shape: tuple[int, int, int], times: tuple[float, float], **rest: Any) -> Array:
        return dynamic_speckle(shape, np.geomspace(*times, shape[0]), **rest)

    options = {"times": (1.5, 15.0), "grain": 2, "mean": 100, "rng": 9}
    axes = {"axis_labels": ("t", "y", "x"), "scale": (0.1, 10, 10), "units": ("s", "µm", "µm")}
    return _sample("Drying paint", movie, (400, 96, 96), options, **axes)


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
    layer = {"name": name, "metadata": options, "contrast_limits": (0, 4 * options["mean"])} | layer
    return [LayerDataTuple((image, layer, "image"))]
