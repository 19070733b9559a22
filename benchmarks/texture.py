"""Whether a classifier tells simulations from frames that the fit has not seen.

``python -m benchmarks.texture [physical | real | cost]``. The classifier is the tests' own, which
is not the one that the package fits to or reports. 50% is guessing.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import tifffile
from PIL import Image
from scipy import fft, ndimage

import napari_speckle as ns
from tests import judge, physical

from . import DATA, chosen
from .timing import best_time, row

SIDE, FRAMES, VARIED = 384, 3, 40
CASES = {  # the waves, and the camera
    "round, 2": ({"grain": (2, 2)}, {}),
    "round, 4": ({"grain": (4, 4)}, {}),
    "round, 8": ({"grain": (8, 8)}, {}),
    "square, 3": ({"aperture": "square", "grain": (3, 3)}, {}),
    "Gaussian, 4": ({"aperture": "gaussian", "grain": (4, 4)}, {}),
    "oblique, 3 × 6": ({"grain": (3, 6), "angle": 30}, {}),
    "round, 3, 2 looks": ({"grain": (3, 3), "looks": 2}, {}),
    "square, 5, 4 looks": ({"aperture": "square", "grain": (5, 5), "looks": 4}, {}),
    "round, 4, coherent background": ({"grain": (4, 4), "ratio": 2}, {}),
    "round, 4, read noise": ({"grain": (4, 4)}, {"read_noise": 10}),
    "round, 3, 20 photons": ({"grain": (3, 3)}, {"electrons": 20}),
    "Gaussian, 2, 3 looks, both noises": (
        {"aperture": "gaussian", "grain": (2, 2), "looks": 3},
        {"electrons": 200, "gain": 2, "dark": 100, "read_noise": 6},
    ),
    "oblique square, 4 × 8, both noises": (
        {"aperture": "square", "grain": (4, 8), "angle": 60},
        {"electrons": 50, "gain": 4, "read_noise": 5},
    ),
}


def simulated() -> None:
    """Fit one frame, and judge against others. Also compare how frames vary."""
    names = "Told apart", "Two real", "Own score", "Scatter of mean / real", "of contrast / real"
    print(f"| Speckle | {' | '.join(names)} |\n{'| --- ' * 6}|")
    for seed, (name, (waves, camera)) in enumerate(CASES.items()):
        lights = physical.frames(1 + VARIED, (SIDE, SIDE), rng=seed, **waves)
        real = np.array([physical.recorded(f, rng=k, **camera) for k, f in enumerate(lights)])
        fit, unseen = ns.fit(real[0], "auto"), real[1:]
        drawn = fit.simulate(rng=0, count=VARIED)
        scores = [judge.accuracy(unseen[:FRAMES], each[-FRAMES:]) for each in (drawn, unseen)]
        scores.append(fit.fidelity().checks["texture"].value)
        means = [each.mean(axis=(1, 2)) for each in (drawn, unseen)]
        contrasts = [e.std(axis=(1, 2)) / e.mean(axis=(1, 2)) for e in (drawn, unseen)]
        cells = [f"{score:.0%}" for score in scores]
        cells += [f"{ours.std() / theirs.std():.2f}" for ours, theirs in (means, contrasts)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def pairs() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Even parts of real images: one to fit, and another to judge by."""

    def halves(image: np.ndarray, axis: int = 1) -> list[np.ndarray]:
        return [image.take(np.arange(n := image.shape[axis] // 2) + k * n, axis) for k in (0, 1)]

    xray, flat = (tifffile.imread(DATA / f"xray/{name}.tif") for name in ("speckle", "flat"))
    yield "X-ray, halves", *halves(xray)
    yield "X-ray over its flat field, halves", *halves(xray / flat)
    laser = tifffile.imread(DATA / "lsci/spatial.tif")
    yield "LSCI, halves of the middle", *halves(laser[320:704, 256:1024])
    scans = np.load(DATA / "oct/phantom.npy")[:, 140:268]
    yield "OCT, two scans", scans[0], scans[1]
    yield "OCT, two others", scans[3], scans[4]
    sea = np.load(DATA / "sentinel/sea.npy")
    sea = np.array([date / ndimage.gaussian_filter(date, 12) for date in sea[:18, :96, :96]])
    mosaics = sea.reshape(2, 3, 3, 96, 96).swapaxes(2, 3).reshape(2, 288, 288)
    yield "Radar of the sea, two mosaics of dates", *mosaics
    yield (
        "Single-look radar, halves of the water",
        *halves(np.load(DATA / "sar/winnipeg_slc.npy")[:96]),
    )
    paint = np.array(Image.open(DATA / "paint/ut_151.tif").convert("L"))
    yield "Paint, halves", *halves(paint[640:1408, 300:556], 0)


def real() -> None:
    """Fit each part in turn, and judge against the other."""
    if not DATA.exists():
        return row("real images", "skipped", detail="no ../shared")
    print(f"| Image | Tiles | Told apart | Two real | Own score |\n{'| --- ' * 5}|")
    for name, *parts in pairs():
        seen = [abs(part) ** 2 if np.iscomplexobj(part) else part for part in parts]
        fits = [ns.fit(part, "auto") for part in parts]
        scores = [
            np.mean([judge.accuracy([other], [fit.simulate(rng=k)]) for k in range(FRAMES)])
            for fit, other in zip(fits, seen[::-1], strict=True)
        ]
        own = [fit.fidelity().checks["texture"].value for fit in fits]
        cells = (", ".join(f"{s:.0%}" for s in each) for each in (scores, own))
        between = judge.accuracy(seen[:1], seen[1:])
        tiles = len(judge.tiles(seen[0]))
        print(f"| {name} | {tiles} | {next(cells)} | {between:.0%} | {next(cells)} |", flush=True)


def cost() -> None:
    """The time of one 1024² frame."""
    image = np.random.default_rng(0).random((1024, 1024))
    unit = best_time(lambda: fft.rfft2(image), 30)
    for name in ("round, 2", "square, 5, 4 looks", "round, 4, read noise", "round, 3, 20 photons"):
        waves, camera = CASES[name]
        light = next(physical.frames(1, (256, 256), **waves))
        fit = ns.fit(physical.recorded(light, **camera), "auto")
        seconds = best_time(lambda fit=fit: fit.simulate((1024, 1024), 0), 10)
        row(f"{name}: 1024² / rfft2, a look", seconds / unit / waves.get("looks", 1), "≤ 15")
    light = next(physical.frames(1, (256, 256)))
    truth = {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.2}
    for name, source in {
        "log-compressed": np.log(light),
        "mapped Gaussian field": np.exp(0.4 * ns.simulate(ns.SAR(), truth, (256, 256), rng=0)),
    }.items():
        fit = ns.fit(source, "auto")
        seconds = best_time(lambda fit=fit: fit.simulate((1024, 1024), 0), 10)
        row(f"{name}: 1024² / rfft2", seconds / unit, "≤ 15")


STUDIES = {"physical": simulated, "real": real, "cost": cost}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in chosen(sys.argv[1:], STUDIES):
        STUDIES[study]()
