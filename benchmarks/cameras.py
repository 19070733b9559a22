"""Speckle spoiled as cameras spoil it: ``python -m benchmarks.cameras [frames | movies]``.

A result is silently wrong if it is off by over 4 errors and 5%, and has no warning.
"""

import io
import sys
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from PIL import Image

import napari_speckle as ns
from tests import physical

from . import chosen
from .timing import row

SEED = 2412
Spoiler = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def jpeg(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    grey = np.rint(light * 250 / light.max()).astype(np.uint8)
    Image.fromarray(grey).save(file := io.BytesIO(), "JPEG", quality=int(rng.uniform(30, 95)))
    return np.asarray(Image.open(file))


def beam(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    radii = np.hypot(*(np.indices(shape) / shape[0] - 0.5))
    return np.exp(-((radii / rng.uniform(0.3, 0.6)) ** 2))


def under_a_beam(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.rint(light * beam(light.shape, rng) + rng.uniform(2, 30))


def pattern(axis: int) -> Spoiler:
    def spoil(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        offsets = rng.normal(0, rng.uniform(0.05, 0.5) * light.std(), light.shape[axis])
        return light + np.expand_dims(offsets, 1 - axis)

    return spoil


def some(movie: np.ndarray, rng: np.random.Generator) -> slice:
    start = int(rng.integers(1, len(movie) // 2))
    return slice(start, start + int(rng.integers(3, len(movie) // 4)))


def with_rays(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    movie.flat[rng.integers(movie.size, size=rng.integers(1, 40))] = (
        rng.uniform(20, 300) * movie.mean()
    )
    return movie


def with_a_warm_pixel(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    movie[:, *rng.integers(48, size=(2, rng.integers(1, 6)))] += rng.uniform(3, 15) * movie.mean()
    return movie


def stalled(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    run = some(movie, rng)
    movie[run] = movie[run.start - 1]
    return movie


def shuttered(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    run = some(movie, rng)
    movie[run] = rng.normal(0, 1, movie[run].shape)
    return movie


FRAMES: dict[str, Spoiler] = {
    "saturated": lambda x, rng: np.minimum(
        np.rint(x), np.quantile(np.rint(x), rng.uniform(0.8, 0.999))
    ),
    "clipped below": lambda x, rng: np.rint(x - np.quantile(x, rng.uniform(0.01, 0.3))).clip(0),
    "row pattern": pattern(0),
    "column pattern": pattern(1),
    "few grey levels": lambda x, rng: np.rint(x * rng.uniform(0.4, 4) / x.std()),
    "JPEG": jpeg,
    "black level under a beam": under_a_beam,
    "pixel gains": lambda x, rng: x * rng.normal(1, rng.uniform(0.005, 0.05), x.shape),
}
MOVIES: dict[str, Spoiler] = {
    "cosmic rays": with_rays,
    "warm pixels": with_a_warm_pixel,
    "repeated frames": stalled,
    "dark frames": shuttered,
}


def tally(kinds: list[str], trial: Callable[[str], tuple[ns.Report, dict[str, float]]]) -> None:
    """Print how many of each kind are silently wrong, and how many clean ones are warned of."""
    silent, warned, counts = Counter(), Counter(), Counter(kinds)
    for kind in kinds:
        found, truths = trial(kind)
        gaps = [
            (abs(found[name].value - truth), found[name].stderr, truth)
            for name, truth in truths.items()
        ]
        wrong = any(gap > max(4 * error, 0.05 * truth) for gap, error, truth in gaps)
        silent[kind] += wrong and not found.warnings
        warned[kind] += bool(found.warnings)
    for kind, count in counts.items():
        row(f"{kind}: silently wrong of {count}", silent[kind], detail=f"{warned[kind]} warned of")
    spoiled = len(kinds) - counts["clean"]
    row(
        f"Share of {spoiled} spoiled that are silently wrong",
        (silent.total() - silent["clean"]) / spoiled,
        "< 0.01",
    )
    row("Share of the clean that are warned of", warned["clean"] / counts["clean"], "< 0.02")


def frames() -> None:
    rng = np.random.default_rng(SEED)

    def trial(kind: str) -> tuple[ns.Report, dict[str, float]]:
        size, looks = rng.uniform(2.2, 5), int(rng.choice([1, 1, 2, 4]))
        light = ns.optics.pupil_speckle((160, 160), size, looks=looks, mean=100, rng=rng)
        if kind == "clean":
            light *= beam(light.shape, rng) if rng.random() < 0.3 else 1
            image = np.rint(
                physical.recorded(light, rng.choice([0, 5, 50]), 1, 0, rng.choice([0, 1]), rng)
            )
        else:
            image = FRAMES[kind](light, rng)
        return ns.measure(image), {"grain_size": size, "contrast": looks**-0.5}

    tally([*FRAMES] * 50 + ["clean"] * 200, trial)


def movies() -> None:
    rng = np.random.default_rng(SEED)

    def trial(kind: str) -> tuple[ns.Report, dict[str, float]]:
        time, shape = rng.uniform(2, 5), (120, 64, 64)
        hurst = rng.choice([0.25, 0.5, 1]) if kind == "clean" else 0.5
        light = physical.movie(shape, time, hurst, grain=(3, 3), rng=rng)
        truths = {"correlation_time": time, "grain_size": 3.0, "contrast": 1.0}
        if kind == "two decay times":  # of two patterns side by side, so that no one time is right
            light = (
                light + physical.movie(shape, time * rng.uniform(6, 12), grain=(3, 3), rng=rng)
            ) / 2
            truths = {"correlation_time": time}
        movie = MOVIES.get(kind, lambda x, _: x)(physical.recorded(light, 30, 1, 0, 1, rng), rng)
        return ns.measure(movie, axes="tyx"), truths

    tally([*MOVIES, "two decay times"] * 20 + ["clean"] * 60, trial)


STUDIES = {"frames": frames, "movies": movies}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in chosen(sys.argv[1:], STUDIES):
        STUDIES[study]()
