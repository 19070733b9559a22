"""The GMRF paper's model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...images import Array
from .graph import as_weight_matrix, is_symmetric
from .markov import MarkovModel
from .stencil import HORIZONTAL, VERTICAL, Stencil

MAX_PHI = 1e6  # for unit weights; beyond it I + φH is the intrinsic model to working precision


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Laplacian(MarkovModel):
    """The GMRF paper's model, of precision (I + φH) / field_variance, H the graph Laplacian.

    Parameters
    ----------
    weights : (float, float)
        The similarity of vertical and of horizontal neighbours in an image.
    neighbours : sparse matrix, optional
        Symmetric, non-negative similarities between sites, instead of `weights`.
    noise : bool
        Add white noise of variance ``noise_variance`` to the field.
    """

    power = 1
    logged = True
    edges = "reflect"  # mirrored, a missing neighbour cancels its share of the diagonal

    weights: tuple[float, float] = (1.0, 1.0)
    neighbours: Any = None
    noise: bool = False

    def __post_init__(self) -> None:
        self._check_flags("noise")
        numbers = np.shape(self.weights) == (2,) and np.asarray(self.weights).dtype.kind in "iuf"
        if not numbers or not all(0 < w < np.inf for w in self.weights):
            raise ValueError(
                "weights must be two positive numbers, vertical and horizontal. "
                "Give a matrix of weights as neighbours."
            )
        self._set("weights", tuple(map(float, self.weights)))
        if self.neighbours is not None:
            if self.weights != (1.0, 1.0):
                raise ValueError("Give weights or neighbours, not both.")
            self._set("neighbours", as_weight_matrix(self.neighbours))
            if not is_symmetric(self.neighbours) or self.neighbours.data.min() < 0:
                raise ValueError("A Laplacian needs symmetric, non-negative neighbour weights.")

    @cached_property
    def operators(self) -> Stencil:
        vertical, horizontal = self.weights
        minus_h = dict.fromkeys(VERTICAL, vertical) | dict.fromkeys(HORIZONTAL, horizontal)
        return Stencil.from_offsets({"phi": minus_h | {(0, 0): -2 * (vertical + horizontal)}})

    def graph_operator(self) -> sparse.csr_array:
        return sparse.csr_array(self.neighbours - sparse.diags_array(self.neighbours.sum(axis=1)))

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, MAX_PHI / max(self.weights if self.neighbours is None else self.neighbours.data)

    def check(self, theta: Array) -> None:
        if theta[0] < 0:
            raise ValueError(f"phi must not be negative, but is {theta[0]:g}.")

    def starts(self, residual: Array, near: Array | None) -> list[Array]:
        unit = 1e-6 * self.bounds[1]
        return [np.array(psi[: 1 + self.noise]) for psi in ((unit, 0.0), (100 * unit, 0.1))]
