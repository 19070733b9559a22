"""Grain on physical and real speckle: ``python -m benchmarks.grains [study ...]``.

The simulated frames come from ``tests/physical.py``, which shares no code with the model.
"""

import sys
from collections import Counter
from functools import partial

import numpy as np
import tifffile
from scipy import fft

import napari_speckle as ns
from tests import physical

from . import BARE, DATA, chosen
from .timing import best_time, row

QUANTITIES = ("grain_vertical", "grain_horizontal", "grain_major", "grain_minor", "contrast")
CASES = [  # aperture, grain, angle, looks, noise, mask, frames
    ("round", (2, 2), 0, 1, 0.5, None, 500),
    ("round", (4, 4), 0, 1, 0, None, 500),
    ("round", (4, 4), 0, 8, 0.5, "scattered", 500),
    ("round", (3, 8), 30, 1, 0.25, "round", 300),
    ("round", (16, 16), 0, 2, 0.25, None, 200),
    ("square", (2, 2), 20, 2, 0.5, None, 500),
    ("square", (3, 5), 30, 1, 0, None, 500),
    ("square", (8, 8), 0, 4, 0.5, "round", 300),
    ("gaussian", (2, 2), 0, 1, 0.5, None, 500),
    ("gaussian", (4, 4), 0, 1, 0, "round", 500),
    ("gaussian", (3, 6), -50, 4, 0.25, None, 500),
]


def mask_of(kind: str | None, side: int) -> np.ndarray | None:
    """The disc that fills the frame, or all but a scattered fifth of the pixels."""
    if kind == "round":
        return np.hypot(*(np.indices((side, side)) - side / 2)) < side / 2
    return kind and np.random.default_rng(0).random((side, side)) > 0.2


def table(fits: list[ns.Fit], names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Values and errors, a row a fit."""
    rows = [fit.row() for fit in fits]
    return tuple(np.array([[r[n + end] for n in names] for r in rows]) for end in ("", "_stderr"))


def coverage() -> None:
    """Bias and coverage in frames 30 grains across. A withheld estimate counts as a miss."""
    print("bias % / coverage % of", *QUANTITIES, "; then the angle's coverage, and the profiles")
    for seed, (aperture, grain, angle, looks, noise, mask, count) in enumerate(CASES, 100):
        side, optics = 30 * max(grain), (aperture, grain, angle, looks, noise)
        images = physical.frames(count, (side, side), *optics, rng=seed)
        fits = [ns.fit(image, ns.Grain(), mask=mask_of(mask, side), **BARE) for image in images]
        truth, (values, errors) = physical.truth(*optics), table(fits, (*QUANTITIES, "angle"))
        misses = values - [truth[name] for name in (*QUANTITIES, "angle")]
        misses[:, -1] = (misses[:, -1] + 90) % 180 - 90
        covered = 100 * np.mean(abs(misses) < 1.96 * errors, axis=0)
        bias = 100 * np.nanmean(misses[:, :-1], axis=0) / [truth[name] for name in QUANTITIES]
        cells = [f"{b:+.1f} / {c:.0f}" for b, c in zip(bias, covered, strict=False)]
        cells += [f"{covered[-1]:.0f}" * (grain[0] != grain[1])]
        profiles = dict(Counter(fit.model.profile for fit in fits))
        print(*optics, mask, count, "|", " | ".join(cells), "|", profiles, flush=True)


def scatter() -> None:
    """Against the plain width, on a noise-free round pupil."""
    for grain in (2, 4, 8):
        images = list(physical.frames(200, (30 * grain,) * 2, grain=(grain, grain), rng=grain))
        ours = table([ns.fit(image, ns.Grain(), **BARE) for image in images], QUANTITIES[:2])[0]
        plain = np.array([ns.stats.speckle_size(image) for image in images])
        detail = f"{ours.std() / grain:.1%} against {plain.std() / grain:.1%}"
        row(
            f"Grain {grain}, scatter over speckle_size's", ours.std() / plain.std(), "≤ 0.7", detail
        )


def real() -> None:
    """Scatter between tiles over the stated error: vertical, horizontal, contrast."""
    if not DATA.exists():
        print("Skipped: the real images are not in ../shared.")
        return
    scans = np.load(DATA / "oct/phantom.npy")[:, 140:268]
    xray = tifffile.imread(DATA / "xray/speckle.tif") / tifffile.imread(DATA / "xray/flat.tif")
    for name, frames, side in (
        ("OCT", scans, 128),
        ("OCT, upper half", scans[:, :64], 64),
        ("X-ray", [xray], 128),
        ("Paint", [tifffile.imread(DATA / "paint/ut_151.tif")[700:1340, 330:550]], 106),
        ("LSCI", [tifffile.imread(DATA / "lsci/spatial.tif")[100:356, 500:1140]], 128),
    ):
        tiles = [
            ns.batch.fit_tiles(frame, side, model=ns.Grain(), **BARE).table for frame in frames
        ]
        values, errors = (
            np.hstack([[t[n + end] for n in (*QUANTITIES[:2], "contrast")] for t in tiles])
            for end in ("", "_stderr")
        )
        ratios = np.nanstd(values, axis=1, ddof=1) / np.sqrt(np.nanmean(errors**2, axis=1))
        detail = f"{values.shape[1]} tiles of {side}², means {np.nanmean(values, axis=1).round(2)}"
        row(f"{name}, scatter over error", " ".join(f"{r:.2f}" for r in ratios), "0.7–1.5", detail)


def robust() -> None:
    """The papers' models: each parameter's scatter over its robust, and its plain, error."""
    for model, grain, looks, noise, options in (
        (ns.SAR(), 1.5, 1, 0, {}),
        (ns.SAR(), 2, 1, 0.5, {}),
        (ns.SAR(), 4, 1, 0.5, {}),
        (ns.SAR(), 4, 1, 0, {"binning": 3}),
        (ns.SAR(anisotropic=True), 2, 4, 0.25, {"mask": mask_of("scattered", 64)}),
        (ns.CAR(), 1.2, 1, 0, {}),
        (ns.Laplacian(), 1.2, 1, 0, {}),
    ):
        shape = np.shape(options.get("mask", np.empty((160, 160))))
        images = physical.frames(200, shape, "round", (grain, grain), 0, looks, noise, rng=1)
        fits = [ns.fit(image, model, **options) for image in images]
        ratios = []
        for name in model.parameter_names:
            found = np.array(
                [(f.params[name], f.robust_stderr[name], f.stderr[name]) for f in fits]
            )
            if (inside := ~np.isnan(found[:, 2])).mean() > 0.9:
                spread = found[inside, 0].std() / np.sqrt(np.mean(found[inside, 1:] ** 2, axis=0))
                ratios.append("{} {:.2f} ({:.2f})".format(name, *spread))
        print(model, grain, looks, noise, list(options), "|", "; ".join(ratios), flush=True)


def differences() -> None:
    """False alarms at the 5% level, and how often a 10% wider grain is found, at 160²."""
    rng = np.random.default_rng(0)
    for aperture, grain, noise in (("round", 4, 0), ("gaussian", 3, 0.5), ("square", 5, 0.25)):
        same, wider = (
            [
                ns.fit(image, ns.Grain(), **BARE)
                for image in physical.frames(
                    count, (160, 160), aperture, (size,) * 2, 0, 1, noise, count
                )
            ]
            for count, size in ((600, grain), (100, 1.1 * grain))
        )
        for size in (1, 3, 6):
            picks = (rng.choice(len(same), (2, size), replace=False) for _ in range(4000))
            alarms = [
                ns.difference(*([same[k] for k in g] for g in p)).p_value < 0.05 for p in picks
            ]
            row(
                f"{aperture} {grain}, groups of {size}, false alarms %",
                100 * np.mean(alarms),
                "3–7",
            )
        found = [ns.difference(a, b).p_value < 0.05 for a, b in zip(same, wider, strict=False)]
        row(f"{aperture} {grain}, 10% wider found %", 100 * np.mean(found), "≥ 90")


def speed() -> None:
    """A whole fit, with its choice of profile and its errors."""
    for grain in (2, 4, 8, 16):
        (image,) = physical.frames(1, (1024, 1024), grain=(grain, grain))
        transform = best_time(partial(fft.rfft2, image), 20)
        for mask in (None, "round"):
            seconds = best_time(
                partial(ns.fit, image, ns.Grain(), mask=mask_of(mask, 1024), **BARE)
            )
            name = f"1024², grain {grain}, mask {mask}, over rfft2"
            row(name, seconds / transform, "≤ 60", f"{seconds * 1e3:.0f} ms")


STUDIES = {each.__name__: each for each in (speed, scatter, real, robust, differences, coverage)}

if __name__ == "__main__":
    for study in chosen(sys.argv[1:], STUDIES):
        STUDIES[study]()
