"""What every likelihood engine provides, and all that the optimisers know of one.

The covariance is V = scale · V₀(ψ). An engine works at unit scale and returns the two parts of

    −2 loglik = dof · ln(2π · scale) + logdet(ψ) + quadratic(ψ) / scale

with their derivatives by the shape parameters ψ. The scale is then dealt with in closed form.
"""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

from ..images import Array

# The value alone, or with the gradient and the makings of one information matrix.
Need = Literal["value", "average", "expected", "observed"]


@dataclass(frozen=True)
class Terms:
    """One evaluation at unit scale. Vᵢ is ∂V₀/∂ψᵢ, and P is as in the ReML likelihood."""

    dof: int  # observations, less the rank of X under ReML
    logdet: float  # ln|V₀|, plus ln|XᵀV₀⁻¹X| under ReML
    quadratic: float  # yᵀPy
    beta: Array
    beta_covariance: Array  # (XᵀV₀⁻¹X)⁻¹
    # First derivatives of (logdet, quadratic), shape (2, k).
    slopes: Array | None = None
    # Shape (2, k, k). "observed": their second derivatives. Otherwise one of the two holds
    # tr(PVᵢPVⱼ) ("expected", first) or yᵀPVᵢPVⱼPy ("average", second).
    curvatures: Array | None = None
    # From an approximate engine, independent estimates of the first row of `slopes`.
    samples: Array | None = None

    def loglik(self, scale: float) -> float:
        """The log-likelihood at this scale."""
        constant = self.dof * math.log(2 * math.pi * scale)
        return -0.5 * float(constant + self.logdet + self.quadratic / scale)


class Engine(Protocol):
    """A way to evaluate one data set's likelihood."""

    name: str
    exact: bool

    def evaluate(self, psi: Array, need: Need) -> Terms:
        """Evaluate at ψ; raise `numpy.linalg.LinAlgError` where V₀ is not positive definite."""

    def complete_information(self, psi: Array) -> Array:
        """The information on (ψ, ln scale) if the random effects were seen: EM's step matrix."""


class LatticeEngine(Engine, Protocol):
    """An engine for an image."""

    def predict(self, psi: Array, variance: bool) -> tuple[Array, Array | None]:
        """The BLUP of Xβ + u at every site and, if asked for, its error variance at unit scale."""
