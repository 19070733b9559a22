"""The dense engine, for the ReML note's general model V = scale · (R + Σ γₖVₖ)."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...images import Array
from .least_squares import LeastSquares
from .protocol import Engine, Need, Terms


class DenseEngine(Engine):
    """The note's equations 10 to 14, as written; O(n³) an evaluation."""

    name = "dense"

    def __init__(
        self, y: Array, x: Array, components: Array, levels: Array, residual: Array, reml: bool
    ) -> None:
        self.y, self.x, self.reml = y, x, reml
        self.components, self.levels, self.residual = components, levels, residual

    def solve(self, psi: Array) -> tuple[Terms, Array, Array, Array]:
        """The terms' values, Py, P, and the matrix that stands in traces: P, or V⁻¹ under ML."""
        covariance = np.tensordot(psi, self.components, 1) + np.diag(self.residual)
        factor = linalg.cho_factor(covariance, lower=True)
        inverse = linalg.cho_solve(factor, np.eye(len(covariance)))
        whitened, absorbed = inverse @ self.x, self.x.shape[1] * self.reml
        fit = LeastSquares.solve(self.x.T @ whitened, self.y @ whitened, absorbed)
        projection = inverse - whitened @ fit.covariance @ whitened.T
        weighted = projection @ self.y
        logdet = 2 * np.log(np.diagonal(factor[0])).sum() + fit.logdet
        terms = Terms(len(self.y) - absorbed, logdet, self.y @ weighted, fit.beta, fit.covariance)
        return terms, weighted, projection, projection if self.reml else inverse

    def evaluate(self, psi: Array, need: Need) -> Terms:
        terms, weighted, projection, traced = self.solve(psi)
        if need == "value":
            return terms
        variates = self.components @ weighted
        slopes = np.stack([np.tensordot(self.components, traced, 2), -variates @ weighted])
        forms = variates @ projection @ variates.T
        traces = np.full_like(forms, np.nan)
        if need != "average":
            products = traced @ self.components
            traces = np.einsum("iab,jba->ij", products, products)
        curvatures = np.stack([-traces, 2 * forms] if need == "observed" else [traces, forms])
        return replace(terms, slopes=slopes, curvatures=curvatures)

    def complete_information(self, psi: Array) -> Array:
        # The gradients of each ln variance; a component of q levels carries q/2 about it.
        logs = np.diag(np.append(1 / np.maximum(psi, 1e-3), 1.0))
        logs[:, -1] = 1
        return 0.5 * (logs.T * np.append(self.levels, len(self.y))) @ logs
