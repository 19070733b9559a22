"""Missing pixels as fixed effects, which keeps the spectral engine exact.

With E the indicator columns of the missing pixels, the likelihood needs Eᵀf(V)E and Eᵀf(V)B for
functions f like 1/v, and images B. Such an f(V) is a convolution of the image continued by the
edges' symmetry, and its kernel decays geometrically. So the kernel is computed on a small grid of
frequencies, widened until its tail is below rounding error, and applied around the missing
pixels alone. At its widest the grid is the image's own, and nothing is cut off.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..images import Array
from ..models import Lattice
from ..models.stencil import fold
from .basis import Basis
from .grid import Grid
from .protocol import Need

TAIL = 1e-14
CHUNK = 2**22  # window entries handled at a time


class Neighbourhoods:
    """The missing pixels' surroundings, out to `reach` pixels along each axis."""

    def __init__(self, lattice: Lattice, sites: Array, images: Array, reach: int) -> None:
        self.lattice, self.sites, self.images = lattice, sites, images
        halves = [Basis(lattice.model.edges).half_period(side) for side in lattice.shape]
        self.reach = tuple(min(reach, half) for half in halves)
        self.whole = tuple(reach >= half for half in halves)
        self.grid = Grid(lattice, *(np.linspace(0, np.pi, r + 1) for r in self.reach))

    def suffice(self, psi: Array, need: Need) -> bool:
        """Whether the kernels at ψ have died away within reach."""
        precision = 1 / self.grid.variance(psi)
        functions = [precision, precision**3]  # the cube has the sharpest poles of any derivative
        if need in ("average", "expected"):  # these alone see the poles of v itself
            slope = next(self.grid.precision_slopes(psi))
            functions.append(slope**2 / precision)
        for function in functions:
            size = np.abs(self._kernel(function))
            tails = size[-2:].max() * (not self.whole[0]), size[:, -2:].max() * (not self.whole[1])
            if max(tails) > TAIL * size.max():
                return False
        return True

    def grams(self, functions: list[Array]) -> tuple[Array, Array]:
        """Eᵀf(V)E and Eᵀf(V)B for each f, given by its values on `grid`."""
        kernels = np.column_stack([self._kernel(function).ravel() for function in functions])
        count = len(self.sites)
        within = (self._pairs @ kernels).T.reshape(-1, count, count)
        cross = np.concatenate([windows @ kernels for _, windows in self._windows()], axis=1)
        return within, cross.transpose(2, 1, 0)

    def spectrum(self, within: Array, cross: Array) -> Array:
        """The s on `grid` with Σ s·f = ⟨within, Eᵀf(V)E⟩ + 2⟨cross, Eᵀf(V)B⟩ for every f."""
        lags = self._pairs.T @ within.ravel()
        for span, windows in self._windows():
            lags += 2 * np.tensordot(cross[span].T, windows, 2)
        shape = tuple(r + 1 for r in self.reach)
        ends = np.outer(*(np.r_[1.0, np.full(side - 2, 2.0), 1.0] for side in shape))
        return ends * fft.idctn(lags.reshape(shape) / ends, 1)

    def columns(self, function: Array) -> sparse.csr_array:
        """f(V)E, as a sparse matrix with a row for each pixel."""
        kernel = self._kernel(function)
        down, across = np.nonzero(np.abs(kernel) > TAIL * np.abs(kernel).max())
        count, width = len(self.sites), self.lattice.shape[1]
        owners = np.repeat(np.arange(count), len(down))
        result = sparse.csr_array((self.lattice.size, count))
        for (rows, row_signs), (columns, column_signs) in self._quadrants(slice(None)):
            pixels = rows[:, down] * width + columns[:, across]
            values = row_signs[:, down] * column_signs[:, across] * kernel[down, across]
            result += sparse.csr_array((values.ravel(), (pixels.ravel(), owners)), result.shape)
        return result

    @staticmethod
    def _kernel(function: Array) -> Array:
        return fft.idctn(function, 1)

    def _quadrants(self, span: slice) -> Iterator[tuple[tuple[Array, Array], ...]]:
        """For each pair of directions, the (index, weight) of site ± lag on both axes."""
        sides = []
        for axis, reach in enumerate(self.reach):
            once = np.r_[0.5, np.ones(reach - 1), 0.5]  # both directions meet at lags 0 and reach
            folded = (
                fold(
                    self.sites[span, axis, None] + direction * np.arange(reach + 1),
                    self.lattice.shape[axis],
                    self.lattice.model.edges,
                )
                for direction in (1, -1)
            )
            sides.append([(index, sign * once) for index, sign in folded])
        return ((vertical, horizontal) for vertical in sides[0] for horizontal in sides[1])

    def _spans(self) -> list[slice]:
        step = max(1, CHUNK // (len(self.images) * (self.reach[0] + 1) * (self.reach[1] + 1)))
        return [slice(start, start + step) for start in range(0, len(self.sites), step)]

    def _gather(self, span: slice) -> Array:
        """B summed over the four pixels at each lag from a site: (images, sites, lags)."""
        total = sum(
            self.images[:, rows[:, :, None], columns[:, None]]
            * (row_signs[:, :, None] * column_signs[:, None])
            for (rows, row_signs), (columns, column_signs) in self._quadrants(span)
        )
        return np.reshape(total, (*np.shape(total)[:2], -1))

    def _windows(self) -> Iterator[tuple[slice, Array]]:
        spans = self._spans()
        if len(spans) == 1:
            return iter([(spans[0], self._all_windows)])
        return ((span, self._gather(span)) for span in spans)

    @cached_property
    def _all_windows(self) -> Array:
        return self._gather(slice(None))

    @cached_property
    def _pairs(self) -> sparse.csr_array:
        """The matrix that takes a kernel to Eᵀf(V)E: each site meets the other and its mirrors."""
        zero = self.lattice.model.edges == "zero"
        sides = []
        for axis, place in enumerate(self.sites.T.astype(np.int32)):
            half = self.lattice.shape[axis] + zero
            mirrored = place[:, None] + place + 1 + zero
            mirrored = np.minimum(mirrored, 2 * half - mirrored)
            sides.append([(abs(place[:, None] - place), 1.0), (mirrored, -1.0 if zero else 1.0)])
        shape = (len(self.sites) ** 2, (self.reach[0] + 1) * (self.reach[1] + 1))
        entries = []
        for down, row_sign in sides[0]:
            for across, column_sign in sides[1]:
                near = np.flatnonzero((down <= self.reach[0]) & (across <= self.reach[1]))
                lags = down.flat[near] * (self.reach[1] + 1) + across.flat[near]
                entries.append((np.full(len(near), row_sign * column_sign), near, lags))
        signs, pairs, lags = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((signs, (pairs, lags)), shape)
