"""Speckle statistics beside the usual ways of computing them: python -m benchmarks.stats"""

import importlib.util
from functools import partial

import numpy as np
from scipy import ndimage

from napari_speckle import optics, stats
from napari_speckle.kernels.machine.threads import limit_threads, thread_count

from .settings import gstools_time
from .timing import best_time, peak_memory, row


def filtered_contrast(image: np.ndarray, size: int) -> np.ndarray:
    """Local contrast as it is usually written."""
    mean = ndimage.uniform_filter(image, size)
    return np.sqrt(ndimage.uniform_filter(image * image, size) - mean * mean) / mean


def compare(name: str, theirs: float, ours: float, target: str = "") -> None:
    row(name, theirs / ours, target, f"{1e3 * ours:.3g} ms against {1e3 * theirs:.0f} ms")


def local_contrast(image: np.ndarray) -> None:
    usual = best_time(lambda: filtered_contrast(image, 7), 3)
    ours = partial(stats.local_contrast, image)
    name = "local contrast 2048², speed over uniform_filter"
    compare(f"{name}, {thread_count()} threads", usual, best_time(ours), "≥ 3")
    with limit_threads(1):
        compare(f"{name}, 1 thread", usual, best_time(ours))
        times = dict.fromkeys((3, 7, 31, 101), np.inf)
        for size in 3 * list(times):  # in turn, so that a busy moment does not count against one
            times[size] = min(times[size], best_time(partial(ours, size), 2))
    row(
        "local contrast 2048², slowest window over fastest",
        max(times.values()) / min(times.values()),
        "about 1",
        ", ".join(f"{size}: {1e3 * seconds:.0f} ms" for size, seconds in times.items()),
    )
    row("local contrast 2048², memory in copies of the image", peak_memory(ours) / image.nbytes)

    name = "local contrast 192², speed over PyLSCI"
    if importlib.util.find_spec("pylsci") is None:
        row(name, "skipped", detail="pip install pylsci")
        return
    from pylsci import Lsci

    crop = image[:192, :192].copy()  # PyLSCI loops over pixels in Python
    theirs = best_time(lambda: Lsci(nbh_s=7).spatial_contrast(crop), 1)
    compare(name, theirs, best_time(lambda: stats.local_contrast(crop, 7)))


def diffusion_function(image: np.ndarray) -> None:
    name = "diffusion function 1024²"
    if importlib.util.find_spec("gstools") is None:
        row(f"{name}, speed over GSTools", "skipped", detail="pip install gstools")
        return
    from gstools import vario_estimate_axis

    for direction, axis in (("vertical", "x"), ("horizontal", "y")):
        peer = partial(vario_estimate_axis, image, axis)
        expected, theirs = 2 * peer(), gstools_time(peer)
        ours = partial(stats.diffusion_function, image, direction)
        compare(f"{name}, {direction}, speed over GSTools", theirs, best_time(ours), "≥ 10")
        error = np.abs(ours().values[1:] / expected[1:] - 1).max()
        row(f"{name}, {direction}, relative difference", error)


def main() -> None:
    image = optics.pupil_speckle((2048, 2048), grain=3, rng=0)
    quarter, small = image[:1024, :1024].copy(), image[:64, :64].copy()
    local_contrast(image)
    diffusion_function(quarter)
    for name, function in {
        "autocorrelation to lag 1, 2048²": partial(stats.autocorrelation, image, 1),
        "autocorrelation to lag 2, 2048²": partial(stats.autocorrelation, image, 2),
        "autocorrelation to lag 2, 64²": partial(stats.autocorrelation, small, 2),
        "speckle size, 1024²": partial(stats.speckle_size, quarter),
        "Rician fit, 1024²": partial(stats.fit_rician, quarter),
        "summary, 1024²": partial(stats.summary, quarter),
    }.items():
        row(f"{name}, milliseconds", 1e3 * best_time(function, 2))


if __name__ == "__main__":
    main()
