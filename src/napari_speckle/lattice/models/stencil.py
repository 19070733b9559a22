"""Weighted neighbour offsets, as sparse matrices and as functions of frequency."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...images import Array

Offset = tuple[int, int]
VERTICAL = ((-1, 0), (1, 0))
HORIZONTAL = ((0, -1), (0, 1))


@dataclass(frozen=True, eq=False)
class Stencil:
    """The neighbour operators (Wₖu)[i, j] = Σ weight · u[i + di, j + dj], one a coefficient.

    ``weights[k, reach[0] + di, reach[1] + dj]`` is the weight of an offset in Wₖ.
    """

    names: tuple[str, ...]
    weights: Array

    @classmethod
    def from_offsets(cls, groups: Mapping[str, Mapping[Offset, float]]) -> "Stencil":
        """Build from each coefficient's offsets and their weights."""
        down, across = np.abs([offset for group in groups.values() for offset in group]).max(0)
        weights = np.zeros((len(groups), 2 * down + 1, 2 * across + 1))
        for k, group in enumerate(groups.values()):
            for (di, dj), weight in group.items():
                weights[k, down + di, across + dj] = weight
        return cls(tuple(groups), weights)

    @property
    def reach(self) -> Offset:
        """The largest offset along each axis."""
        return self.weights.shape[1] // 2, self.weights.shape[2] // 2

    @cached_property
    def point_symmetric(self) -> bool:
        """Whether every offset comes with its opposite, so that the symbol is real."""
        return np.array_equal(self.weights, self.weights[:, ::-1, ::-1])

    @cached_property
    def axis_symmetric(self) -> bool:
        """Whether every offset comes with its mirror images in both axes."""
        return self.point_symmetric and np.array_equal(self.weights, self.weights[:, ::-1])

    @cached_property
    def cosines(self) -> Array:
        """The table T of an axis-symmetric stencil: wₖ(ω) = Σ T[k, p, q] cos pω₀ cos qω₁."""
        table = self.weights[:, self.reach[0] :, self.reach[1] :].copy()
        table[:, 1:] *= 2
        table[:, :, 1:] *= 2
        return table

    def lags(self, axis: int) -> Array:
        """The offsets along one axis, from −reach to reach."""
        return np.arange(-self.reach[axis], self.reach[axis] + 1)

    def symbol(self, coefficients: Array, vertical: Array, horizontal: Array) -> Array:
        """The symbol a(ω) = 1 − Σ θₖwₖ(ω) of A on a grid of frequencies; real if it can be."""
        down = np.exp(1j * np.outer(vertical, self.lags(0)))
        across = np.outer(self.lags(1), horizontal)
        partial = down @ np.tensordot(coefficients, self.weights, 1)
        if self.point_symmetric:
            return 1 - partial.real @ np.cos(across) + partial.imag @ np.sin(across)
        return 1 - partial @ np.exp(1j * across)

    def responses(self, frequencies: Array) -> Array:
        """Every wₖ(ω) at each of some points ω, as a (points, coefficients) complex array."""
        down = np.exp(1j * np.outer(frequencies[:, 0], self.lags(0)))
        across = np.exp(1j * np.outer(frequencies[:, 1], self.lags(1)))
        waves = (down[:, :, None] * across[:, None, :]).reshape(len(frequencies), -1)
        return waves @ self.weights.reshape(len(self.names), -1).T

    def matrices(self, shape: tuple[int, ...], edges: str) -> list[sparse.csr_array]:
        """Every Wₖ on a lattice numbered row by row."""
        shifts = [[_shift(shape[axis], lag, edges) for lag in self.lags(axis)] for axis in (0, 1)]
        return [
            sparse.csr_array(
                sum(
                    table[i, j] * sparse.kron(shifts[0][i], shifts[1][j], format="csr")
                    for i, j in np.argwhere(table)
                )
            )
            for table in self.weights
        ]


def wide_offsets(radius: int, oblique: bool) -> dict[str, set[Offset]]:
    """Every offset up to `radius` in each axis, grouped by the coefficient that it shares."""
    groups = {}
    for di in range(radius + 1):
        for dj in range(-radius if oblique and di else 0, radius + 1):
            if di or dj:
                mirrored = set() if oblique else {(di, -dj), (-di, dj)}
                groups[f"rho_{di}_{dj}"] = {(di, dj), (-di, -dj)} | mirrored
    return groups


def fold(positions: Array, size: int, edges: str) -> tuple[Array, Array]:
    """Map positions on an endless line to (index, sign) by the symmetry of the edges.

    Reflected edges are even about the half-pixels −½ and size − ½. Zero edges are odd about the
    absent pixels −1 and size, which get sign 0.
    """
    if edges == "reflect":
        phase = positions % (2 * size)
        return np.where(phase < size, phase, 2 * size - 1 - phase), np.ones(positions.shape)
    phase = positions % (2 * size + 2)
    sign = np.where(phase < size, 1.0, -1.0) * (phase % (size + 1) != size)
    return np.where(phase < size, phase, 2 * size - phase).clip(0, size - 1), sign


def _shift(size: int, lag: int, edges: str) -> sparse.csr_array:
    rows = np.arange(size)
    columns = rows + lag
    if edges == "reflect":
        columns = fold(columns, size, edges)[0]
    inside = (columns >= 0) & (columns < size)
    entries = (np.ones(inside.sum()), (rows[inside], columns[inside]))
    return sparse.csr_array(entries, shape=(size, size))
