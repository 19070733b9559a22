"""The log-likelihood over the free coordinates, with the scale eliminated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...images import Array
from ..engines.protocol import Engine, Need, Terms
from .space import Space


@dataclass(frozen=True)
class Evaluation:
    """The likelihood at one point. The derivatives are empty where only the value was needed."""

    x: Array
    psi: Array
    scale: Any
    loglik: Any
    terms: Terms
    need: Need
    gradient: Array
    joint: Array  # the information on x and then, if it is free, on ln scale
    tangent: Array  # the derivatives of (ψ, ln scale) by those

    @property
    def information(self) -> Array:
        """The information on x."""
        return _profiled(self.joint, len(self.x))


@dataclass(frozen=True)
class Objective:
    """An engine over a space.

    The scale takes its best value at each point, unless `scale` holds it or `last_variance` holds
    its product with the last shape parameter, as a fixed noise variance does.
    """

    engine: Engine
    space: Space
    scale: float | None = None
    last_variance: float | None = None

    @property
    def scale_is_free(self) -> bool:
        """Whether the scale is estimated."""
        return self.scale is None and self.last_variance is None

    def __call__(self, x: Array, need: Need) -> Evaluation:
        psi = self.space.parameters(x)
        return self.assemble(x, psi, self.engine.evaluate(psi, need), need)

    def assemble(self, x: Array, psi: Array, terms: Terms, need: Need) -> Evaluation:
        """Put the scale into an engine's terms, or a stack of them, and change coordinates."""
        if not np.all(terms.quadratic > 0):
            raise np.linalg.LinAlgError("The covariance is singular to working precision.")
        scale = self.scale or terms.quadratic / terms.dof
        if self.last_variance:
            scale = self.last_variance / psi[..., -1]
        fitness, loglik = terms.quadratic / scale, terms.loglik(scale)
        if terms.slopes is None or terms.curvatures is None:
            return Evaluation(x, psi, scale, loglik, terms, need, *[np.empty((0, 0))] * 3)

        *stack, count = psi.shape
        per_scale = np.asarray(scale)[..., None]
        by_logdet, by_quadratic = terms.slopes[..., 0, :], terms.slopes[..., 1, :] / per_scale
        traces, forms = terms.curvatures[..., 0, :, :], terms.curvatures[..., 1, :, :]
        gradient = np.empty((*stack, 1, count + 1))
        gradient[..., 0, :-1], gradient[..., 0, -1] = by_logdet + by_quadratic, terms.dof - fitness
        gradient *= -0.5
        if need == "expected":
            block, border, corner = traces, by_logdet, terms.dof
        else:
            block, border, corner = forms / per_scale[..., None], -by_quadratic, fitness
            block = block + traces if need == "observed" else block
        information = np.empty((*stack, count + 1, count + 1))
        information[..., :-1, :-1], information[..., -1, -1] = block, corner
        information[..., -1, :-1] = information[..., :-1, -1] = border
        tangent, bends = self._tangent(psi)
        joint = 0.5 * tangent.mT @ information @ tangent
        if need == "observed":
            joint -= np.eye(joint.shape[-1]) * (gradient @ bends)
        slope = (gradient @ tangent)[..., 0, : x.shape[-1]]
        return Evaluation(x, psi, scale, loglik, terms, need, slope, joint, tangent)

    def complete_information(self, at: Evaluation) -> Array:
        """EM's step matrix on x."""
        information = self.engine.complete_information(at.psi)
        return _profiled(at.tangent.T @ information @ at.tangent, len(at.x))

    def _tangent(self, psi: Array) -> tuple[Array, Array]:
        """First derivatives of (ψ, ln scale), and second ones: each depends on one coordinate."""
        free, logged = self.space.free, self.space.logged[self.space.free]
        units = self.space.free_units
        shape = psi.shape[-1] + 1, len(free) + self.scale_is_free
        tangent, bends = np.zeros((2, *psi.shape[:-1], *shape))
        tangent[..., free, range(len(free))] = stretch = units + psi[..., free] * logged
        bends[..., free, range(len(free))] = stretch * logged
        if self.scale_is_free:
            tangent[..., -1, -1] = 1
        elif self.last_variance:
            last = psi[..., -1]
            tangent[..., -1, -1] = -(units[-1] + last) / last
            bends[..., -1, -1] = units[-1] * (units[-1] + last) / last**2
        return tangent, bends


def _profiled(joint: Array, count: int) -> Array:
    if len(joint) == count:
        return joint
    return joint[:-1, :-1] - np.outer(joint[-1, :-1], joint[-1, :-1] / joint[-1, -1])
