"""A first answer in a new process: ``python -m benchmarks.startup``.

The yardstick is the least that any script on Numba and SciPy must wait.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

from .kernels import once
from .timing import best_time, row

TRIVIAL = "import numba, scipy.fft, scipy.linalg; numba.njit(lambda x: x + 1)(1)"
START = (
    "import numpy as np, napari_speckle as ns; "
    "image = ns.optics.pupil_speckle((251, 251), grain=3, looks=2, rng=0); "
)
FITS = {  # each with its target
    "the default": ("ns.fit(image)", "≤ 6"),
    '"auto"': ("ns.fit(image * ns.optics.sample_scene(image.shape), 'auto')", "≤ 10"),
    "masked": (
        "ns.fit(image, ns.SAR(), mask=np.hypot(*(np.indices(image.shape) - 125)) < 125)",
        "",
    ),
}


def run(code: str, cache: str) -> None:
    """Run some code in a new process, with its compiled kernels in this folder."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True, env=environment)


def main() -> None:
    """Print each fit's time with an empty compilation cache, and then with it filled."""
    for name, (fit, target) in FITS.items():
        with tempfile.TemporaryDirectory() as cache:
            trivial = best_time(partial(run, TRIVIAL, cache), 2)
            cold, warm = (once(partial(run, START + fit, cache)) for _ in range(2))
        detail = f"{cold:.1f} s against {trivial:.2f} s; then {warm:.1f} s"
        row(f"first fit, {name}, over a trivial compilation", cold / trivial, target, detail)


if __name__ == "__main__":
    main()
