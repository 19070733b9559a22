"""``ns.fit(image)`` with nothing set: ``python -m benchmarks.default [study ...]``.

Each image is fitted and drawn from. "gap" is the largest difference between the draws' mean
autocorrelation and the image's, at lags to 5. "spread" and "KS" are of the worst single draw.
"refit" is how far a draw's own implied size is from the fit's, in their combined errors.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import tifffile
from scipy import fft, stats

import napari_speckle as ns
from tests import naive, physical

from . import DATA, chosen
from .timing import best_time, row

DRAWS, SEEDS, SIDE = 8, 2, 256
APERTURES = "round", "square", "gaussian"
SIZE = "implied_grain_size"


def judged(image: np.ndarray, mask: np.ndarray | None = None) -> dict[str, float]:
    """The figures of one image."""
    fit = ns.fit(image, mask=mask)
    draws, found = fit.simulate(count=DRAWS, rng=0), fit.row()
    seen = image.ravel() if mask is None else image[mask]
    mean = np.mean([naive.autocorrelation(draw) for draw in draws], axis=0)
    again, error = ns.fit(draws[0]).row(), found[f"{SIZE}_stderr"]
    return {
        "gap": abs(mean - ns.stats.autocorrelation(image, mask=mask)).max(),
        "spread": abs(draws.std(axis=(1, 2)) / seen.std() - 1).max(),
        "KS": max(stats.ks_2samp(seen, draw.ravel(), method="asymp").statistic for draw in draws),
        "negative": float(draws.min() < 0 <= seen.min()),
        "exact": float(fit.exact),
        "held": float(bool(fit.fixed)),
        "size": found[SIZE],
        "error": error,
        "refit": (again[SIZE] - found[SIZE]) / np.hypot(error, again[f"{SIZE}_stderr"]),
    }


def summarise(name: str, results: list[dict[str, float]], truth: float = np.nan) -> None:
    """Print a line for some images, whose true size may be known."""
    of = {key: np.array([result[key] for result in results]) for key in results[0]}
    line = f"{name:<30} gap {np.median(of['gap']):.3f}, worst {of['gap'].max():.3f}; "
    line += f"spread {of['spread'].max():.1%}; KS {of['KS'].max():.3f}; "
    line += f"negative {of['negative'].sum():.0f}; exact {of['exact'].mean():.0%}; "
    line += f"noise held {of['held'].mean():.0%}"
    if (sized := np.isfinite(of["size"] + of["refit"])).any():
        line += f"; refit within 2 errors {np.mean(abs(of['refit'][sized]) < 2):.0%}"
    if sized.any() and truth > 0:
        misses = of["size"][sized] - truth
        line += f"; size off by {abs(misses).max() / truth:.1%} at worst, "
        line += f"covered {np.mean(abs(misses) < 1.96 * of['error'][sized]):.0%}"
    print(line, flush=True)


def speckle(
    grain: tuple, noises: tuple, angle: float = 0, side: int = SIDE
) -> Iterator[np.ndarray]:
    """Frames of every aperture, at each noise and for several seeds."""
    for seed, (aperture, noise, _) in enumerate(product(APERTURES, noises, range(SEEDS)), 1000):
        yield from physical.frames(1, (side, side), aperture, grain, angle, noise=noise, rng=seed)


def sizes() -> None:
    """Round speckle under noise of 2%, 10% and 50% of its spread, in frames 27 grains across."""
    for grain in (1, 1.5, 2, 3, 4, 6, 8, 11, 14):
        frames = speckle((grain, grain), (0.02, 0.1, 0.5), side=max(SIDE, 27 * grain))
        summarise(f"{grain} pixels", [*map(judged, frames)], grain if grain >= 2 else np.nan)


def hard() -> None:
    """Speckle without noise, stretched, turned or masked."""
    for grain, angle in [((4, 4), 0), ((8, 8), 0), ((3, 6), 0), ((3, 8), 30), ((2, 4), 60)]:
        name = f"{grain[0]} × {grain[1]} at {angle}°, no noise"
        summarise(name, [*map(judged, speckle(grain, (0,), angle))], np.sqrt(np.prod(grain)))
    distance = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE / 2))
    masks = {
        "1% dead": np.random.default_rng(0).random((SIDE, SIDE)) > 0.01,
        "30% dead": np.random.default_rng(0).random((SIDE, SIDE)) > 0.3,
        "a hole": distance > 15,
        "a disc": distance < SIDE / 2,
    }
    for name, mask in masks.items():
        results = [judged(frame, mask) for frame in speckle((5, 5), (0.05,))]
        summarise(f"5 pixels, {name}", results, 5)


def real() -> None:
    """The shared patches, and then other parts of the images that they were cut from."""
    for path in sorted((DATA / "patches").glob("*.npy")):
        summarise(path.stem, [judged(np.load(path).astype(float))])
    xray = tifffile.imread(DATA / "xray/speckle.tif") / tifffile.imread(DATA / "xray/flat.tif")
    paint, laser = map(tifffile.imread, (DATA / "paint/ut_151.tif", DATA / "lsci/spatial.tif"))
    others = {
        "X-ray": [xray[i : i + 128, j : j + 128] for i, j in product((0, 150, 300), (0, 190, 380))],
        "paint": [paint[i : i + 128, 370:498] for i in range(400, 1600, 150)],
        "laser": [laser[i : i + 128, 500:628] for i in range(200, 800, 128)],
        "ultrasound": np.load(DATA / "ultrasound/disk.npy")[:, 75:175, 75:175],
        "diffuser": np.load(DATA / "diffuser/letter_E.npy")[:, 80:176, 80:176, 0],
        "OCT": np.load(DATA / "oct/phantom.npy")[:, 150:214, 300:556],
    }
    for name, parts in others.items():
        summarise(f"{len(parts)} of {name}", [judged(part.astype(float)) for part in parts])


def speed() -> None:
    """At 1024², against the image's own transform, and against naming the paper's model."""
    for grain, noise in [(1, 0.05), (2, 0.02), (4, 0.05), (8, 0.02), (14, 0.0)]:
        (image,) = physical.frames(1, (1024, 1024), grain=(grain, grain), noise=noise)
        unit, ours = (
            best_time(lambda x=image: fft.rfft2(x), 15),
            best_time(lambda x=image: ns.fit(x)),
        )
        row(f"{grain} pixels: default fit over rfft2", ours / unit, "≤ 60", f"{ours:.3f} s")
        if grain == 1:
            named = best_time(lambda x=image: ns.fit(x, ns.SAR()))
            row("  over the fit of SAR(), which it keeps", ours / named, "about 1")


STUDIES = {study.__name__: study for study in (sizes, hard, real, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in chosen(sys.argv[1:], STUDIES):
        print(f"\n{name}: {STUDIES[name].__doc__}")
        STUDIES[name]()
