"""Movies, volumes and the camera: ``python -m benchmarks.movies [study ...]``.

The simulated stacks come from ``tests/physical.py``, which shares no code with the models.
"""

import sys
from functools import partial

import numpy as np
from PIL import Image
from scipy import fft

import napari_speckle as ns
from napari_speckle.images.lazy import LazyFrames
from tests import physical

from . import BARE, DATA, chosen
from .settings import peer_time
from .timing import best_time, peak_memory, row

MOVIES = [  # correlation time, side, electrons, options; each is 20 correlation times long
    (5, 64, 20, {}),
    (5, 96, 20, {"hurst": 1.0}),
    (3, 96, 20, {"hurst": 0.25, "grain": (3, 3)}),
    (3, 96, 20, {"still": 0.4, "grain": (3, 3)}),
    (1, 96, 20, {}),
    (12, 64, 5, {"aperture": "gaussian", "grain": (3, 3)}),
    (4, 96, 0.2, {"grain": (3, 3)}),
    (4, 48, 5, {"grain": (1, 1)}),
    (2, 64, 20, {"exposure": 0.8, "grain": (3, 3)}),
    (4, 64, 20, {"velocity": (0.3, -0.8), "grain": (3, 3)}),
]
VOLUMES = [
    ("round", 6, (4, 4)),
    ("round", 2.5, (3, 5)),
    ("round", 12, (3, 3)),
    ("gaussian", 6, (3, 3)),
]


def summed_up(fits: list[ns.Fit], name: str, truth: float) -> tuple[float, str]:
    """The bias, and words for the scatter and the coverage. Limits count as misses."""
    values = np.array([fit.row()[name] for fit in fits]) / truth - 1
    low, high = np.transpose([fit.interval(name) for fit in fits])
    covered = np.mean((low < truth) & (truth < high) & ~np.isnan(values))
    scatter = f"scatter {np.nanstd(values):.1%}, covered {covered:.0%} of {len(fits)}"
    return float(np.nanmean(values)), scatter


def time(count: int = 100) -> None:
    """Bias and coverage of the correlation time."""
    for truth, side, electrons, options in MOVIES:
        fits = []
        for seed in range(1000, 1000 + count):
            light = physical.movie((20 * truth, side, side), truth, rng=seed, **options)
            stack = physical.recorded(light, electrons, 2, 100, min(electrons, 2), seed + count)
            fits.append(
                ns.fit(stack, ns.Grain(), **BARE, axes="tyx", exposure=options.get("exposure", 0))
            )
        bias, detail = summed_up(fits, "correlation_time", truth)
        row(
            f"time {truth}, {side}², {electrons} e, {options}", f"{bias:+.1%}", "5%, 90–98%", detail
        )


def depth(count: int = 25) -> None:
    """The three widths of propagated speckle, 64 × 128 × 128 at 10 electrons."""
    for aperture, deep, grain in VOLUMES:
        lights = (physical.volume((64, 128, 128), deep, grain, aperture, s) for s in range(count))
        fits = [ns.fit(physical.recorded(v, 10), ns.Grain(), **BARE, axes="zyx") for v in lights]
        for way, truth in zip(("depth", "vertical", "horizontal"), (deep, *grain), strict=True):
            bias, detail = summed_up(fits, f"grain_{way}", truth)
            row(f"{aperture} {deep} × {grain}: {way}", f"{bias:+.1%}", "3%", detail)


def camera(count: int = 10) -> None:
    """The corrected contrast of 1024² at 0.2 photons a pixel."""
    for looks, read_noise in ((1, 0.2), (1, 1.0), (4, 0.2), (20, 0.2)):
        sensor, errors = ns.Camera(2.5, 100, 2.5 * read_noise), []
        for seed, light in enumerate(
            physical.frames(count, (1024, 1024), grain=(3, 3), looks=looks)
        ):
            image = physical.recorded(light, 0.2, 2.5, 100, sensor.read_noise, seed)
            fitted = ns.fit(image, ns.Grain(), **BARE, camera=sensor).row()["contrast"]
            errors.append(
                np.sqrt(looks) * np.array([ns.stats.contrast(image, camera=sensor), fitted]) - 1
            )
        for name, each in zip(("stats.contrast", "Grain"), np.transpose(errors), strict=True):
            label = f"{name}, {looks} look(s), read noise {read_noise} e: worst"
            row(label, f"{abs(each).max():.1%}", "5%", f"bias {each.mean():+.1%} in {count}")


def real() -> None:
    """The diffusion function of simulated movies, over that of the real ones."""
    if not DATA.exists():
        return row("real series", "skipped", detail="no ../shared")
    finger = np.asarray(Image.open(DATA / "lsci/temporal.png")).reshape(1000, 64, 64)
    pairs = {"fingertip": (finger, finger), "fingertip, other half": (finger[:500], finger[500:])}
    for name, path, part in (
        ("rotating disk", "ultrasound/disk.npy", np.s_[:]),
        ("OCT scans", "oct/phantom.npy", np.s_[:, 140:268]),
        ("diffusers", "diffuser/letter_E.npy", np.s_[..., 0]),
        ("spine", "bmode/spine.npy", np.s_[:]),
        ("radar, land", "sentinel/land.npy", np.s_[0]),
        ("radar, sea", "sentinel/sea.npy", np.s_[:]),
    ):
        pairs[name] = (np.load(DATA / path)[part],) * 2
    for name, (fitted, other) in pairs.items():
        drawn = (fit := ns.fit(fitted, "auto", axes="tyx")).simulate(rng=0)
        lags = min(32, len(other) // 2)
        ours, theirs = (
            ns.stats.temporal_diffusion_function(s, max_lag=lags) for s in (drawn, other)
        )
        gap = abs(ours.values[1:] / theirs.values[1:] - 1).max()
        row(
            f"{name}: worst gap at lags 1 to {lags}", f"{gap:.1%}", "10%", fit.estimates()[0].text()
        )


def speed() -> None:
    """Against a transform of the same voxels, and against the length."""
    stack = physical.recorded(physical.movie((256, 256, 256), 5), 20)
    transform = best_time(partial(fft.rfftn, stack), 3)
    for axes in ("zyx", "tyx"):
        fit = partial(ns.fit, stack, ns.Grain(), **BARE, axes=axes)
        seconds = best_time(fit, 2)
        row(f"Grain, {axes}, 256³ / rfftn", seconds / transform, "≤ 30", f"{seconds:.2f} s")
        row("  memory / the stack as float64", peak_memory(fit) / stack.nbytes, "≤ 8")
    loop, costs = physical.movie((1000, 64, 64), 5).astype("f4"), []

    def read(k: int, rows: slice, columns: slice) -> np.ndarray:
        """The loop is shifted each time round, so that it does not repeat."""
        return np.roll(loop[k % 1000], (12 * (k // 1000), 12 * (k // 5000)), (0, 1))[rows, columns]

    for length in (2_000, 20_000):
        fit = partial(
            ns.fit, LazyFrames(read, (length, 64, 64), loop.dtype), ns.Grain(), **BARE, axes="tyx"
        )
        costs.append((best_time(fit, 2), peak_memory(fit)))
    (short, small), (long, large) = costs
    row("20,000 lazy frames / 2,000: time", long / short, "≤ 12", f"{long:.2f} s")
    row("  memory", large / small, "bounded", f"{large / 1e6:.0f} MB")


def peer() -> None:
    """g₂ beside scikit-beam's multi-tau correlator, if that is installed."""
    try:
        from skbeam.core.correlation import multi_tau_auto_corr
    except ImportError:
        return row("g₂ / scikit-beam", "skipped", detail="pip install scikit-beam")
    for shape, levels in (((1000, 64, 64), 7), ((256, 256, 256), 5)):
        stack = physical.movie(shape, 5)
        theirs = partial(multi_tau_auto_corr, levels, 8, np.ones(shape[1:], int), stack)
        g2, lags = theirs()
        options = {"max_lag": int(lags[-1]), "normalise": "ensemble"}
        ours = partial(ns.stats.intensity_autocorrelation, stack, **options)
        gaps = abs(ours().values[lags.astype(int)] / g2[:, 0] - 1)
        detail = f"agree to {gaps[:8].max():.2%}, and {gaps.max():.2%} where it averages frames"
        row(f"g₂ of {shape} / scikit-beam", best_time(ours, 3) / peer_time(theirs), "< 1", detail)


STUDIES = {study.__name__: study for study in (speed, peer, camera, real, depth, time)}

if __name__ == "__main__":
    for name in chosen(sys.argv[1:], STUDIES):
        STUDIES[name]()
