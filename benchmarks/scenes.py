"""Scenes against tuned filters: ``python -m benchmarks.scenes [synthetic | radar | even | cost]``.

BM3D is shown beside them if the `bm3d` package is installed.
"""

import sys
import warnings

import numpy as np
from scipy import fft

import napari_speckle as ns
from tests import physical, scenery

from . import DATA, chosen
from .filters import log_error, tuned
from .timing import best_time, peak_memory, row

LAND = DATA / "sentinel/land.npy"
# The smoother's constants were chosen on other photographs and seeds, and on every fifth date.
SCENES = ("coffee", "chelsea", "rocket", "brick", "phantom", "polygons", "lines", "points")
SPECKLES = ((1, 1), (1, 8), (2, 1), (2, 4), (3, 2), (4, 1), (4, 8))  # grain and looks
SEED = 21


def span(values: list[float], form: str = ".2f") -> str:
    """The least and the greatest."""
    return f"{np.nanmin(values):{form}} to {np.nanmax(values):{form}}" if values else "not run"


def synthetic() -> None:
    """Print a row for each scene, over all kinds of speckle."""
    names = "Error / best filter's", "/ BM3D's", "Grain / truth", "Contrast / truth", "Coverage"
    print(f"| Scene | {' | '.join(names)} |\n{'| --- ' * 6}|")
    everything = []
    for k, name in enumerate(SCENES):
        truth, columns = scenery.scene(name, rng=SEED), [[] for _ in names]
        for grain, looks in SPECKLES:
            speckle = ns.optics.pupil_speckle(truth.shape, grain, looks=looks, rng=SEED + k)
            fit = ns.fit(truth * speckle, ns.Grain(), illumination="auto")
            error = log_error(fit.scene, truth)
            others = tuned(truth * speckle, truth, bm3d=looks < 8 and grain < 3)
            columns[1] += [error / others.pop("BM3D")] if "BM3D" in others else []
            columns[0].append(error / min(others.values()))
            columns[2].append(fit.row()["grain_size"] / grain)
            columns[3].append(fit.row()["contrast"] * looks**0.5)
            columns[4].append(np.mean(abs(fit.scene - truth) < 1.96 * fit.scene_stderr))
        print(f"| {name} | {' | '.join(map(span, columns))} |", flush=True)
        everything += columns[0]
    row("Geometric mean of the first column", np.exp(np.mean(np.log(everything))), "≤ 1.1 each")


def radar() -> None:
    """Each date against the mean of the others. All are forgiven the date's overall level."""
    if not LAND.exists():
        return row("real radar", "skipped", detail="no ../shared")
    for k, dates in enumerate(np.load(LAND).astype(float)):
        ratios = []
        for date in (date for date in range(len(dates)) if date % 5):
            others = np.delete(dates, date, axis=0).mean(axis=0)
            scene = ns.fit(dates[date], ns.Grain(), illumination="auto").scene
            ratios.append(np.log(scene / others).std() / min(tuned(dates[date], others).values()))
        row(f"Land {k}: median error / best filter's", np.median(ratios), "≤ 1.05", span(ratios))


def even() -> None:
    """How often even speckle is given a scene."""
    rng, found = np.random.default_rng(SEED), []
    for _ in range(300):
        grain, side = float(rng.choice([1, 2, 3, 4, 6, 8])), int(rng.choice([128, 256, 384]))
        waves = {
            "aperture": rng.choice(["round", "square", "gaussian"]),
            "looks": int(rng.choice([1, 1, 2, 8])),
            "ratio": rng.choice([0, 0, 0, 2]),
            "noise": rng.choice([0, 0, 0.3]),
        }
        image = next(physical.frames(1, (side, side), grain=(grain, grain), rng=rng, **waves))
        found.append(ns.fit(image, illumination="auto").illumination is not None)
    row("Even frames of 300 that are given a scene", sum(found))


def cost() -> None:
    """Time and memory of a whole "auto" fit."""
    for side in (512, 1024, 2048):
        speckle = ns.optics.pupil_speckle((side, side), 2, looks=2, rng=0)
        image = scenery.photograph("camera", side) * speckle
        seconds = best_time(lambda image=image: ns.fit(image, "auto"), 1)
        ratio = seconds / best_time(lambda image=image: fft.rfft2(image), 20)
        copies = peak_memory(lambda image=image: ns.fit(image, "auto")) / image.nbytes
        targets = ("≤ 1,500", "≤ 40") if side == 1024 else ("", "")
        row(f'"auto" on a {side}² scene / rfft2', ratio, targets[0], f"{seconds:.1f} s")
        row("  its peak memory, in copies", copies, targets[1])


STUDIES = {study.__name__: study for study in (synthetic, radar, even, cost)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in chosen(sys.argv[1:], STUDIES):
        STUDIES[study]()
