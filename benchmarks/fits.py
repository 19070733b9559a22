"""Whole fits of complete images, beside one Fourier transform: ``python -m benchmarks.fits``."""

from functools import partial

import numpy as np

import napari_speckle as ns

from .timing import best_time, peak_memory, row

PARAMS = {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.5}


def lattice_image(side: int) -> np.ndarray:
    """Return a draw from the paper's model."""
    return ns.simulate(ns.SAR(), PARAMS, (side, side), mean=10, rng=0)


def transform_time(side: int) -> float:
    """Return the seconds of the yardstick, `numpy.fft.rfft2`."""
    return best_time(partial(np.fft.rfft2, lattice_image(side)), 10)


def main() -> None:
    """Print time, memory and growth for the paper's model and for "auto"."""
    seconds = {}
    for side in (251, 648, 2048):  # the last has ten times the pixels of the one before
        fit = partial(ns.fit, lattice_image(side))
        seconds[side] = best_time(fit, 3)
        if side != 648:
            detail = f"{seconds[side] * 1e3:.1f} ms"
            row(
                f"fit {side}², time over rfft2",
                seconds[side] / transform_time(side),
                "≤ 20",
                detail,
            )
            row(f"fit {side}², peak memory in images", peak_memory(fit) / (8 * side**2), "≤ 10")
    row("fit, growth at ten times the pixels", seconds[2048] / seconds[648])
    effects = best_time(partial(ns.fit, lattice_image(1024), trend="rows+columns"), 1)
    row("fit 1024² with row and column effects, seconds", effects)

    yardstick = transform_time(2048)
    for side, grain in ((256, 2), (256, 8), (256, 4), (648, 4), (2048, 4)):
        fit = partial(ns.fit, ns.optics.pupil_speckle((side, side), grain, rng=0), "auto")
        seconds[side] = best_time(fit, 1)
        if side == 256:
            name = f"auto 256², grain {grain}, time over rfft2 of 2048²"
            row(name, seconds[side] / yardstick, "≤ 50", f"{seconds[side]:.2f} s")
    detail = f"{seconds[2048]:.1f} s, peak {peak_memory(fit) / 1e9:.2f} GB"
    row("auto, growth from 256² to 2048²", seconds[2048] / seconds[256], "≤ 88", detail)
    row("auto, growth at ten times the pixels", seconds[2048] / seconds[648])


if __name__ == "__main__":
    main()
