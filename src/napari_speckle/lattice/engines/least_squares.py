"""Generalised least squares from the Gram matrix [X y]ᵀV⁻¹[X y], and what it adds to derivatives.

Every exact engine ends here. The columns of X may include effects that are always integrated
out, such as the indicators of missing pixels; they come first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...images import Array


@dataclass(frozen=True)
class LeastSquares:
    """The solution of XᵀV⁻¹X β = XᵀV⁻¹y."""

    beta: Array
    covariance: Array  # (XᵀV⁻¹X)⁻¹
    integrated: Array  # the same for the columns that are integrated out, zero elsewhere
    logdet: float  # ln|XᵀV⁻¹X| of those columns

    @classmethod
    def solve(cls, gram: Array, right: Array, integrated: int) -> "LeastSquares":
        """Solve, integrating out the first `integrated` columns."""
        factor = np.linalg.cholesky(gram)
        covariance = _inverse(factor)
        partial = covariance
        if integrated < len(gram):
            partial = np.zeros_like(gram)
            if integrated:
                partial[:integrated, :integrated] = _inverse(factor[:integrated, :integrated])
        logdet = 2 * float(np.log(np.diagonal(factor)[:integrated]).sum())
        return cls(covariance @ right, covariance, partial, logdet)

    def corrections(self, grams: Array, rights: Array) -> Array:
        """What X adds to tr(PVᵢPVⱼ) and to yᵀPVᵢPVⱼPy, beyond terms linear in its leverage.

        `grams` and `rights` hold Xᵀ(∂V⁻¹/∂ψᵢ)X and Xᵀ(∂V⁻¹/∂ψᵢ)(y − Xβ), or both their negatives.
        """
        scaled = self.integrated @ grams
        traces = scaled.reshape(len(grams), -1) @ scaled.mT.reshape(len(grams), -1).T
        return np.stack([traces, -rights @ self.covariance @ rights.T])


def _inverse(factor: Array) -> Array:
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T
