"""The spectral engine: exact, in O(n) an evaluation, wherever a transform diagonalises V."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..images import Array
from ..progress import report
from .basis import Basis
from .dead_pixels import Neighbourhoods
from .gram import LeastSquares
from .grid import Grid
from .observations import Observations
from .prior import SpectralPrior, complete_information
from .protocol import Need, Terms


@dataclass(frozen=True)
class _Solution:
    fit: LeastSquares  # over the missing pixels' effects, then X
    right: Array
    near: Neighbourhoods | None


class SpectralEngine:
    """The likelihood in the sine or cosine basis, with missing pixels as fixed effects.

    One pass over the whole spectrum gives the sums for y alone. X changes them only where its
    own transform is not zero, and missing pixels only through a small grid of frequencies.
    """

    name = "spectral"
    exact = True

    def __init__(self, data: Observations, spectrum: Array | None = None) -> None:
        self.data, self.basis = data, Basis(data.lattice.model.edges)
        self.spectrum = self.basis.forward(data.residual) if spectrum is None else spectrum
        self.grid = Grid.of(data.lattice)
        self.design = data.effects.design.mapped(self.basis.along)
        rows, columns = self.design.support()
        self._support = Grid(data.lattice, self.grid.vertical[rows], self.grid.horizontal[columns])
        self._x = self.design.mapped(lambda v, axis: v.take(columns if axis == -1 else rows, axis))
        self._y = self.spectrum.take(rows, 0).take(columns, 1)
        self._near: dict[int, Neighbourhoods] = {}
        self._known: tuple[Array, Terms] | None = None

    def remember(self, psi: Array, terms: Terms) -> None:
        """Take an "observed" evaluation that was made elsewhere, so as not to repeat it."""
        self._known = psi, terms

    def evaluate(self, psi: Array, need: Need) -> Terms:
        if need == "observed" and self._known and np.allclose(psi, self._known[0], 1e-14, 0):
            return self._known[1]
        gaps = self.data.missing
        solution = self._solve(psi, need)
        fit = solution.fit
        beta = fit.beta[gaps:]
        sums = self.grid.sums(psi, 1.0, spectrum=self._power)
        terms = Terms(
            self.data.dof,
            sums.logdet + fit.logdet,
            sums.quadratic - solution.right @ fit.beta,
            beta,
            fit.covariance[gaps:, gaps:],
        )
        if need == "value":
            return terms

        residual = self._y - self._x.apply(beta)
        leverage = self._x.leverage(fit.integrated[gaps:, gaps:])
        sums += self._support.sums(psi, 0.0, leverage, residual**2 - self._y**2)
        grams, rights = (
            np.zeros((len(psi), *fit.covariance.shape)),
            np.zeros((len(psi), len(fit.beta))),
        )
        for k, slope in enumerate(self._support.precision_slopes(psi)):
            grams[k, gaps:, gaps:] = self._x.gram(slope)
            rights[k, gaps:] = self._x.adjoint(slope * residual)

        if near := solution.near:
            fills, contrast = fit.beta[:gaps], np.append(-beta, 1.0)
            sums += near.grid.sums(
                psi,
                0.0,
                near.spectrum(
                    fit.integrated[:gaps, :gaps],
                    np.pad(fit.integrated[:gaps, gaps:], ((0, 0), (0, 1))),
                ),
                near.spectrum(np.outer(fills, fills), -np.outer(fills, contrast)),
            )
            within, cross = near.grams(list(near.grid.precision_slopes(psi)))
            _border(grams, within, cross[..., :-1])
            rights[:, :gaps] = cross @ contrast - within @ fills
            rights[:, gaps:] -= fills @ cross[..., :-1]
        curvatures = sums.curvatures(need, fit.corrections(grams, rights))
        return replace(terms, slopes=sums.slopes, curvatures=curvatures)

    def complete_information(self, psi: Array) -> Array:
        return complete_information(SpectralPrior(self.data.lattice, psi), self.data, psi)

    def predict(self, psi: Array, variance: bool) -> tuple[Array, Array | None]:
        # With each missing pixel set to its prediction, the signal is y − λPy.
        gaps, ratio = self.data.missing, self.data.lattice.split(psi)[1]
        solution = self._solve(psi, "value")
        fit, precision = solution.fit, 1 / self.grid.variance(psi)
        signal = self.data.residual.copy()
        signal[~self.data.observed] = -fit.beta[:gaps]
        if ratio:
            residual = self.basis.forward(signal) - self.design.apply(fit.beta[gaps:])
            signal -= ratio * self.basis.inverse(precision * residual)
        if not variance:
            return signal, None
        spread = np.zeros(signal.shape)
        if ratio:
            spread = ratio - ratio**2 * self._diagonal_of_p(psi, solution, precision)
        spread[~self.data.observed] = np.diagonal(fit.covariance)[:gaps] - ratio
        return signal, spread

    @cached_property
    def _power(self) -> Array:
        return np.square(self.spectrum)

    @cached_property
    def _columns(self) -> Array:
        return np.concatenate([self.data.effects.design.dense(), self.data.residual[None]])

    def _neighbourhoods(self, psi: Array, need: Need) -> Neighbourhoods:
        lattice = self.data.lattice
        reach = 8 * max(lattice.model.operators.reach)
        while True:
            if reach not in self._near:
                self._near[reach] = Neighbourhoods(lattice, self._sites, self._columns, reach)
            if self._near[reach].suffice(psi, need):
                return self._near[reach]
            reach += reach // 2

    @cached_property
    def _sites(self) -> Array:
        return np.column_stack(
            np.divmod(np.flatnonzero(~self.data.observed), self.grid.horizontal.size)
        )

    def _solve(self, psi: Array, need: Need) -> _Solution:
        gaps = self.data.missing
        size = gaps + self._x.width
        gram, right = np.empty((size, size)), np.empty(size)
        precision = 1 / self._support.variance(psi)
        gram[gaps:, gaps:] = self._x.gram(precision)
        right[gaps:] = self._x.adjoint(precision * self._y)
        near = self._neighbourhoods(psi, need) if gaps else None
        if near:
            within, cross = near.grams([1 / near.grid.variance(psi)])
            _border(gram, within[0], cross[0, :, :-1])
            right[:gaps] = cross[0, :, -1]
        return _Solution(
            LeastSquares.solve(gram, right, size if self.data.reml else gaps), right, near
        )

    def _diagonal_of_p(self, psi: Array, solution: _Solution, precision: Array) -> Array:
        """diag V⁻¹, less the share of the missing pixels' effects, less that of X given those."""
        gaps, covariance = self.data.missing, solution.fit.covariance
        diagonal = self.basis.diagonal(precision)
        # These columns are a square root of the part of the covariance that X brings.
        roots = np.linalg.solve(np.linalg.cholesky(covariance[gaps:, gaps:]), covariance[gaps:])
        if near := solution.near:
            reached = near.columns(1 / near.grid.variance(psi))
            own = covariance[:gaps, :gaps] - roots[:, :gaps].T @ roots[:, :gaps]
            pixels = np.flatnonzero(np.diff(reached.indptr))
            for chunk in np.array_split(pixels, 1 + len(pixels) * gaps // 2**22):
                rows = reached[chunk]
                diagonal.flat[chunk] -= rows.multiply(rows @ own).sum(axis=1)
        for k, root in enumerate(roots):
            report("Prediction variance", k / len(roots))
            column = self.basis.inverse(precision * self.design.apply(root[gaps:]))
            if near:
                column += (reached @ root[:gaps]).reshape(column.shape)
            diagonal -= column**2
        return diagonal


def _border(grams: Array, within: Array, cross: Array) -> None:
    """Fill in the rows and columns of the missing pixels' effects."""
    gaps = within.shape[-1]
    grams[..., :gaps, :gaps] = within
    grams[..., :gaps, gaps:] = cross
    grams[..., gaps:, :gaps] = cross.mT
