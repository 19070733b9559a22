"""The operators on lattices. Each function takes an analysis, and its operator's arguments' shapes.

The matrix is the symmetric part of its data, so a gradient is the same on both triangles, and
agrees with a difference in any one entry.

A framework sees no factor, which is many times the size of its matrix. An analysis keeps the last
one instead. So a log-determinant, a solve and their reverse passes share one factorisation, and the
next matrix finds its memory ready.
"""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..checks import not_finite
from ..dissection.compiled import LatticeAnalysis, pull_back_solve
from ..dissection.multifrontal import Multifrontal
from ..dissection.pattern import put_triangle, take_triangle
from .calls import Operator, Shape, check_sides


class _LastFactor:
    """The factor of the latest matrix on one analysis."""

    def __init__(self, analysis: LatticeAnalysis) -> None:
        self._fronts, self._mirrors = (
            Multifrontal(analysis.structure, analysis.taken),
            analysis.mirrors,
        )
        self._values: np.ndarray | None = None
        self._lock = threading.Lock()  # JAX calls from several threads

    @contextmanager
    def of(self, data: np.ndarray) -> Iterator[Multifrontal]:
        """Lend out the factor of these data."""
        values = take_triangle(data, self._fronts.taken, self._mirrors)[0]
        with self._lock:
            if self._values is None or not np.array_equal(values, self._values):
                self._values = None
                self._fronts.factor(values)
                self._fronts.refuse_singular(values)
                self._values = values
            yield self._fronts


# An analysis is a tuple, which takes no weak reference, so its array of rows stands for it.
_last_factors: dict[int, _LastFactor] = {}


def _last_factor(analysis: LatticeAnalysis, data: Shape) -> _LastFactor:
    """Check the shape of some data, and return where they will be factored."""
    if not isinstance(analysis, LatticeAnalysis) or not isinstance(analysis.rows, np.ndarray):
        raise TypeError(
            "analysis must be the result of kernels.analyse_lattice, untraced: close over it, and "
            "do not pass it through jit or vmap."
        )
    if data != analysis.rows.shape:
        raise ValueError(
            f"data must hold one value for each entry of the analysis's pattern, so its shape must "
            f"be {analysis.rows.shape}, not {data}. For a batch, use vmap."
        )
    if (key := id(analysis.rows)) not in _last_factors:
        _last_factors[key] = _LastFactor(analysis)
        weakref.finalize(analysis.rows, _last_factors.pop, key, None)
    return _last_factors[key]


def logdet(analysis: LatticeAnalysis, data: Shape) -> Operator:
    """From A's data to ln|A|. Only the reverse pass computes the inverse."""
    last = _last_factor(analysis, data)

    def forward(data: np.ndarray) -> float:
        with last.of(data) as factor:
            return factor.logdet()

    def backward(data: np.ndarray, _: np.ndarray, value_bar: np.ndarray) -> list[np.ndarray]:
        with last.of(data) as factor:
            inverse = factor.inverse()
        inverse *= value_bar
        return [put_triangle(inverse, analysis.taken, analysis.mirrors)]

    return Operator.of(forward, backward, (data,), ())


def solve(analysis: LatticeAnalysis, data: Shape, sides: Shape) -> Operator:
    """From A's data and B to A⁻¹B."""
    last, size = _last_factor(analysis, data), len(analysis.structure.order)
    check_sides(sides, size)
    columns = size, sides[1] if len(sides) == 2 else 1

    def forward(data: np.ndarray, B: np.ndarray) -> np.ndarray:
        with last.of(data) as factor:
            X = factor.solve(B.reshape(columns))
        if not np.isfinite(X).all():
            raise not_finite("B")
        return X.reshape(sides)

    def backward(
        data: np.ndarray, _: np.ndarray, X: np.ndarray, X_bar: np.ndarray
    ) -> list[np.ndarray]:
        B_bar, data_bar = forward(data, X_bar), np.empty(data.shape)
        left, right = (np.array(x.reshape(columns), np.float64, order="C") for x in (B_bar, X))
        pull_back_solve(analysis.rows, analysis.columns, left, right, data_bar)
        return [data_bar, B_bar]

    return Operator.of(forward, backward, (data, sides), sides)
