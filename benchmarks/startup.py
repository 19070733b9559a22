"""A first fit in a new process: ``python -m benchmarks.startup``."""

import os
import subprocess
import sys
import tempfile
import time

from .timing import best_time, row

IMPORTS = "import numba, scipy.fft, scipy.linalg"
FIRST_FIT = (
    "import numpy as np, napari_speckle as ns; ns.fit(np.random.default_rng(0).random((251, 251)))"
)


def main() -> None:
    """Print the time with an empty compilation cache, and then with it filled."""
    with tempfile.TemporaryDirectory() as cache:

        def run(code: str) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], check=True, env=environment)

        start = time.perf_counter()
        run(FIRST_FIT)
        row("first fit, cold cache, seconds", time.perf_counter() - start, "≤ 30")
        imports, warm = best_time(lambda: run(IMPORTS), 3), best_time(lambda: run(FIRST_FIT), 3)
    detail = f"{warm:.2f} s; the imports take {imports:.2f} s"
    row(
        "first fit, warm cache, over 1.5 × imports + 1 s", warm / (1.5 * imports + 1), "≤ 1", detail
    )


if __name__ == "__main__":
    main()
