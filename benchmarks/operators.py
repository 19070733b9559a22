"""A likelihood and its gradient under JAX, beside sparsax: ``python -m benchmarks.operators``.

The function is ln|A| + yᵀA⁻¹y, of the data of a first-order SAR precision. Both libraries keep
their last factor, so each call is given new values. sparsax gets a process for each thread setting.
"""

import sys
from collections.abc import Callable
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import numpy as np

from napari_speckle import kernels

from .settings import runs_by_threads
from .solvers import lattice_matrix
from .timing import best_time, row

SIDES = 100, 256  # sparsax's gradients take minutes at the second


def timings(library: str, side: int) -> tuple[float, float, float]:
    """Return the seconds for the value, and with the gradient; and the slope along A itself."""
    import jax

    jax.config.update("jax_enable_x64", True)
    A, sites = lattice_matrix((side, side))
    y, scales = np.random.default_rng(0).normal(size=A.shape[0]), count(1, 1e-3)
    if library == "ours":
        analysis, data = kernels.analyse_lattice(A, sites), A.data

        def function(data: jax.Array) -> jax.Array:
            return kernels.jax.logdet(analysis, data) + y @ kernels.jax.solve(analysis, data, y)
    else:
        import sparsax
        from scipy import sparse

        upper = sparse.triu(A, format="coo")
        places, data = [each.astype(np.int32) for each in upper.coords], upper.data

        def function(data: jax.Array) -> jax.Array:
            return sparsax.logdet(*places, data, len(y)) + y @ sparsax.solve(*places, data, y)

    def seconds(transformed: Callable) -> float:
        compiled, given = (
            jax.jit(lambda data, scale: transformed(scale * data)),
            jax.device_put(data),
        )
        return best_time(lambda: jax.block_until_ready(compiled(given, next(scales))), 3)

    slope = float(jax.grad(function)(data) @ data)
    return seconds(function), seconds(jax.value_and_grad(function)), slope


def main() -> None:
    """Print our speed over sparsax's."""
    if not (find_spec("jax") and find_spec("sparsax")):
        row("value and gradient, speed over sparsax's", "skipped", "", "not installed")
        return
    for side in SIDES:
        command = [sys.executable, "-m", "benchmarks.operators", str(side)]
        runs = runs_by_threads(command, Path(__file__).parents[1])
        *theirs, their_slope = np.min([[*map(float, words)] for _, words in runs], axis=0)
        *ours, slope = timings("ours", side)
        for name, mine, other in zip(("value", "value and gradient"), ours, theirs, strict=True):
            detail = f"{mine * 1e3:,.1f} ms against {other * 1e3:,.1f} ms"
            row(f"{side}², {name}, speed over sparsax's", other / mine, "> 1", detail)
        row(f"{side}², the gradients' relative difference", abs(slope / their_slope - 1))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(*timings("sparsax", int(sys.argv[1])))
    else:
        main()
