"""Scenes and the speckle under them: ``python -m benchmarks.scenes [STUDY…]``.

BM3D is shown beside the filters if the `bm3d` package is installed.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import fft, ndimage, optimize

import napari_speckle as ns
from napari_speckle.images.files import read_image
from napari_speckle.scenes.estimation import Survey, estimate_tile
from tests import physical, scenery

from . import DATA, chosen
from .filters import log_error, quegan, tuned
from .timing import best_time, peak_memory, row

LAND = DATA / "sentinel/land.npy"
TEXTURED = ("coffee", "chelsea", "rocket", "brick")  # none of which the network was trained on
SCENES = (*TEXTURED, "phantom", "polygons", "lines", "points")
SPECKLES = ((1, 1), (1, 8), (2, 1), (2, 4), (3, 2), (4, 1), (4, 8))  # size and looks
SIDES = (32, 64, 128, 192, 256, 384)
SEED = 21
FALSE_ALARMS = 0.002  # of each of the evenness test's two statistics
REAL = {
    "diffuser/letter_E.npy": np.s_[0, :, :],
    "lsci/spatial.tif": np.s_[:],
    "sar/winnipeg_slc.npy": np.s_[:],
    "xray/speckle.tif": np.s_[:],
    "paint/ut_151.tif": np.s_[:],
    "ultrasound/disk.npy": np.s_[0],
    "oct/phantom.npy": np.s_[0],
    "sentinel/land.npy": np.s_[0, 0],
    "sentinel/sea.npy": np.s_[0],
    "bmode/spine.npy": np.s_[0],
}


def span(values: list[float], form: str = ".2f") -> str:
    """The least and the greatest."""
    return f"{np.nanmin(values):{form}} to {np.nanmax(values):{form}}" if values else "not run"


def cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, float, int]]:
    """Each scene's name and truth, under each speckle, with its size and looks."""
    for k, name in enumerate(SCENES):
        truth = scenery.scene(name, rng=SEED)
        for size, looks in SPECKLES:
            speckle = ns.optics.pupil_speckle(truth.shape, size, looks=looks, rng=SEED + k)
            yield name, truth, truth * speckle, size, looks


def table(names: tuple[str, ...], found: dict[str, list[list[float]]]) -> None:
    """Print the span of each column for each scene."""
    print(f"| Scene | {' | '.join(names)} |\n{'| --- ' * (len(names) + 1)}|")
    for scene, rows in found.items():
        columns = [[x for x in column if not np.isnan(x)] for column in zip(*rows, strict=True)]
        print(f"| {scene} | {' | '.join(map(span, columns))} |")


def filters() -> None:
    """The log error against that of filters tuned to the truth."""
    found: dict[str, list[list[float]]] = {}
    for name, truth, image, _, _ in cases():
        error, others = (
            log_error(ns.despeckle(image), truth),
            tuned(image, truth, bm3d=name in TEXTURED),
        )
        gain = 20 * np.log10(others.pop("BM3D", np.nan) / error)
        found.setdefault(name, []).append([error / min(others.values()), gain])
    table(("Error / best filter's", "dB over BM3D"), found)
    ratios, gains = np.concatenate(list(found.values())).T
    row(
        "Worst error / best filter's",
        ratios.max(),
        "≤ 1.1",
        f"geometric mean {np.exp(np.log(ratios).mean()):.2f}",
    )
    row("Mean dB over BM3D, on textured scenes", np.nanmean(gains), "≥ 1")


def under() -> None:
    """The speckle's numbers under scenes, and the coverage of their errors and of the scene's."""
    found: dict[str, list[list[float]]] = {}
    covered = []
    for name, truth, image, size, looks in cases():
        fit = ns.fit(image, ns.Grain(), illumination="auto")
        own, inside = fit.row(), np.mean(abs(fit.scene - truth) < 1.96 * fit.scene_stderr)
        numbers = own["grain_size"] / size, own["contrast"] * looks**0.5
        found.setdefault(name, []).append([*numbers, inside])
        for key, value in ("grain_size", size), ("contrast", looks**-0.5):
            if not np.isnan(own[key]):
                covered.append(abs(own[key] - value) < 1.96 * own[f"{key}_stderr"])
    table(("Size / truth", "Contrast / truth", "Scene's coverage"), found)
    sizes, contrasts, inside = np.concatenate(list(found.values())).T
    for name, ratios in ("sizes", sizes), ("contrasts", contrasts):
        known = ratios[~np.isnan(ratios)]
        row(f"Of {len(known)} {name}, off by over 5%", int(np.sum(abs(known - 1) > 0.05)), "0")
    row("Coverage of their 95% intervals", np.mean(covered))
    row("Mean coverage of scene_stderr", inside.mean(), "0.88 to 0.98")


def even_frames(
    count: int, seed: int, sizes: tuple[float, float], sides: tuple[int, ...] = SIDES
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Frames with their speckle's size and contrast, half of them faint, under pixel gain noise."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        size = float(np.exp(rng.uniform(*np.log(sizes))))
        side = int(rng.choice([side for side in sides if side > 18 * size]))
        aperture, looks = rng.choice(["round", "square", "gaussian"]), int(rng.choice([1, 1, 2, 8]))
        (image,) = physical.frames(1, (side, side), aperture, (size, size), looks=looks, rng=rng)
        contrast = (
            looks**-0.5
            if rng.random() < 0.5
            else float(np.exp(rng.uniform(np.log(0.08), -np.log(looks) / 2)))
        )
        image = 1 + (image / 100 - 1) * contrast * looks**0.5
        yield (
            image * (1 + rng.uniform(0, 0.3) * contrast * rng.standard_normal(image.shape)),
            size,
            contrast,
        )


def even() -> None:
    """`measure` on even frames."""
    errors, scenes = [], 0
    for image, *truths in even_frames(400, SEED, (2.5, 14)):
        found = ns.measure(image)
        scenes += bool(found.facts["divided_out"])
        estimates = found["grain_size"], found["contrast"]
        errors.append(
            [(e.value / t - 1, e.stderr / t) for e, t in zip(estimates, truths, strict=True)]
        )
    gaps, stderr = abs(np.moveaxis(errors, -1, 0))
    row("Even frames of 400 that are given a scene", scenes)
    row("  that get no number", int(np.isnan(gaps).any(axis=1).sum()), "≤ 20")
    row(
        "  off by both 4 errors and 7%",
        int(((gaps > 4 * stderr) & (gaps > 0.07)).any(axis=1).sum()),
        "0",
    )
    for name, own, error in zip(("size", "contrast"), gaps.T, stderr.T, strict=True):
        row(
            f"  coverage of the {name}",
            np.mean((own < 1.96 * error)[~np.isnan(own)]),
            "0.90 to 0.98",
        )


def calibrate() -> None:
    """Print the `LIMITS` of `scenes/evenness.py`, for the weights that are in the package."""
    rng, found = np.random.default_rng(0), []
    small = even_frames(3000, 1, (1, 5), (48, 64, 96))  # which are cheap, and scatter most
    for image, _, contrast in chain(even_frames(1000, 0, (1, 16)), small):
        spoil = rng.integers(7)
        if spoil == 0:
            image = np.sqrt(image.clip(0))
        elif spoil == 1:
            image = 10 * np.log10(image.clip(1e-3))
        elif spoil == 2:
            image = rng.poisson(image.clip(0) * rng.uniform(2, 10) / contrast**2).astype(float)
        elif spoil == 4:
            image = image + rng.normal(0, rng.uniform(0.2, 0.6) * contrast, image.shape)
        elif spoil == 3:
            image = np.rint(8 / contrast * np.minimum(image, 1 + rng.uniform(2, 5) * contrast))
        found.append(estimate_tile(image, Survey.of(image), np.s_[:, :]).departure)
    terms = np.array([each.terms for each in found])
    typical, largest = np.transpose([each.statistics for each in found])
    share = 1 - FALSE_ALARMS  # the largest departure shows no clear trend
    weights = [quantile_fit(terms, typical, share), [np.quantile(largest, share), 0, 0]]
    print(f"LIMITS = np.array({np.round(weights, 4).tolist()})")


def quantile_fit(terms: np.ndarray, values: np.ndarray, share: float) -> np.ndarray:
    """The weights below which this share of the values lie, from the dual linear program."""
    found = optimize.linprog(-values, A_eq=terms.T, b_eq=0 * terms[0], bounds=(share - 1, share))
    return -found.eqlin.marginals


def points() -> None:
    """Steady reflectors of 15 to 40 dB, a pixel wide or spread by the aperture."""
    rng, places = np.random.default_rng(SEED), np.s_[16::32, 16::32]
    for size, looks in (1, 1), (1, 4), (2, 1), (3, 2):
        losses = []
        for decibels in 15, 20, 30, 40:
            image, lone = (
                ns.optics.pupil_speckle((128, 128), size, looks=looks, rng=rng),
                np.zeros((128, 128)),
            )
            lone[places] = 1
            spread = ndimage.gaussian_filter(lone, size / 2.355) if size > 1 else lone
            image = (
                image * (1 - spread / spread.max()) + 10 ** (decibels / 10) * spread / spread.max()
            )
            losses.append(abs(10 * np.log10(ns.despeckle(image) / image)[places]).max())
        row(
            f"Worst dB of 64 points, size {size}, {looks} look(s)",
            max(losses),
            "≤ 1",
            str(np.round(losses, 1)),
        )


def real() -> None:
    """The mean that is kept, and real radar against the mean of other dates."""
    if not LAND.exists():
        return row("real images", "skipped", detail="no ../shared")
    for name, frame in REAL.items():
        with read_image(DATA / name) as file:
            image = ns.images.as_frame(file.data[frame])
        row(f"Mean kept of {name}", ns.despeckle(image).mean() / image.mean(), "0.97 to 1.03")
    for k, dates in enumerate(np.load(LAND).astype(float)):
        ratios = []
        for date in range(0, len(dates), 2):
            others = np.delete(dates, date, axis=0).mean(axis=0)
            error = np.log(ns.despeckle(dates[date]) / others).std()
            ratios.append(error / min(tuned(dates[date], others).values()))
        row(f"Land {k}: median error / best filter's", np.median(ratios), "< 1", span(ratios))
        series, others = dates[:10:2], dates[1::2].mean(axis=0)
        error, *peers = (
            np.log(each / others).std(axis=(1, 2)).mean()
            for each in (
                ns.despeckle(series, axes="tyx"),
                *(quegan(series, n) for n in (5, 7, 11, 15)),
            )
        )
        row("  five dates together / Quegan's best", error / min(peers), "< 1")


def cost() -> None:
    """Time over that of an FFT, and memory beyond the input and output."""
    for side in (1024, 2048, 4096):
        image = scenery.photograph("coffee", side) * ns.optics.pupil_speckle(
            (side, side), 2, looks=2, rng=0
        )
        unit = best_time(lambda image=image: fft.rfft2(image), 20)
        jobs = {"despeckle": (ns.despeckle, "≤ 100")}
        if side == 1024:
            jobs |= {
                "measure": (ns.measure, "≤ 250"),
                '"auto"': (lambda x: ns.fit(x, "auto"), "≤ 600"),
            }
        for name, (job, target) in jobs.items():
            seconds = best_time(lambda job=job, image=image: job(image), 2)
            row(f"{name} on a {side}² scene / rfft2", seconds / unit, target, f"{seconds:.2f} s")
        extra = peak_memory(lambda image=image: ns.despeckle(image)) - image.nbytes
        row("  despeckling's arrays beyond the output, MB", extra / 1e6)


STUDIES = {study.__name__: study for study in (filters, under, even, points, real, cost, calibrate)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in chosen(sys.argv[1:], STUDIES):
        STUDIES[study]()
