"""CHOLMOD's and PARDISO's numeric phases, at their best ordering and thread setting.

A fit factors one pattern many times, so the ordering's own time is not counted. Each thread
setting gets a process: ``python -m benchmarks.solvers CHOLMOD torus SAR 512 512`` is one.
"""

import sys
from collections.abc import Iterator
from functools import cache, partial, reduce
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .settings import runs_by_threads
from .timing import best_time

Shape = tuple[int, ...]

PACKAGES = {"CHOLMOD": "sksparse", "PARDISO": "pypardiso"}
MOST_SIMPLICIAL = 128**2  # sites: supernodes already win at this size, and gain with more
PARDISO_ORDERINGS = {"minimum-degree": 0, "metis": 2}


class Timing(NamedTuple):
    """The seconds that a peer took, and how it was set."""

    seconds: float
    threads: int
    method: str


def lattice_matrix(
    shape: Shape, domain: str = "rectangle", model: str = "SAR"
) -> tuple[sparse.csc_matrix, np.ndarray]:
    """Return the precision of a field whose coefficient is 0.8 of its limit, and its sites."""
    sites = np.ones(shape, bool)
    if domain == "disk":
        sites = np.hypot(*(np.indices(shape) - (shape[0] - 1) / 2)) < shape[0] / 2

    def line(side: int) -> sparse.dia_matrix:
        offsets = [-1, 1, 1 - side, side - 1] if domain == "torus" else [-1, 1]
        return sparse.diags([1.0] * len(offsets), offsets, shape=(side, side))

    inside = np.flatnonzero(sites)
    neighbours = reduce(sparse.kronsum, map(line, shape[::-1])).tocsr()[inside][:, inside]
    root = sparse.identity(len(inside)) - 0.4 / len(shape) * neighbours
    precision = root.T @ root if model == "SAR" else root
    if domain == "border":  # the mixed model's matrix, with an intercept and unit noise
        design = sparse.hstack([sparse.identity(len(inside)), np.ones((len(inside), 1))])
        precision = sparse.block_diag([precision, [[0.0]]]) + design.T @ design
    return sparse.csc_matrix(precision).sorted_indices(), sites


def at_its_best(
    peer: str,
    shape: Shape,
    most_threads: int = sys.maxsize,
    domain: str = "rectangle",
    model: str = "SAR",
) -> Timing:
    """Return a peer's best timing of `lattice_matrix`, which is NaN if it is not installed."""
    if not find_spec(PACKAGES[peer]):
        return Timing(np.nan, 0, "")
    timings = _timings(peer, domain, model, shape)
    return min(timing for timing in timings if timing.threads <= most_threads)


@cache
def _timings(peer: str, domain: str, model: str, shape: Shape) -> list[Timing]:
    command = [sys.executable, "-m", "benchmarks.solvers", peer, domain, model, *map(str, shape)]
    runs = runs_by_threads(command, Path(__file__).parents[1])
    return [Timing(float(seconds), threads, method) for threads, (seconds, method) in runs]


def _cholmod(A: sparse.csc_matrix, repeat: int) -> Iterator[tuple[float, str]]:
    from sksparse.cholmod import analyze

    lower = sparse.tril(A, format="csc")
    for mode in ("supernodal", "simplicial") if A.shape[0] <= MOST_SIMPLICIAL else ("supernodal",):
        for ordering in ("amd", "metis", "nesdis"):
            factor = analyze(lower, mode=mode, ordering_method=ordering)
            yield best_time(partial(factor.cholesky_inplace, lower), repeat), f"{mode}/{ordering}"


def _pardiso(A: sparse.csc_matrix, repeat: int) -> Iterator[tuple[float, str]]:
    from pypardiso import PyPardisoSolver

    upper = sparse.triu(A, format="csr")
    for ordering, code in PARDISO_ORDERINGS.items():
        solver = PyPardisoSolver(mtype=2)  # positive definite
        solver.set_iparm(1, 1)  # or it ignores the next
        solver.set_iparm(2, code)
        phase = partial(solver._call_pardiso, upper, np.zeros((upper.shape[0], 1)))
        solver.set_phase(11)
        phase()
        solver.set_phase(22)
        yield best_time(phase, repeat), ordering
        solver.free_memory(everything=True)


if __name__ == "__main__":
    matrix = lattice_matrix(tuple(map(int, sys.argv[4:])), *sys.argv[2:4])[0]
    timer = {"CHOLMOD": _cholmod, "PARDISO": _pardiso}[sys.argv[1]]
    print(*min(timer(matrix, 10 if matrix.nnz < 1e6 else 2)))
