"""The log-likelihood over the free coordinates, with the scale eliminated."""

from dataclasses import dataclass

import numpy as np

from ..engines.protocol import Engine, Need, Terms
from ..images import Array
from .space import Space


@dataclass(frozen=True)
class Evaluation:
    """The likelihood at one point. The derivatives are empty where only the value was needed."""

    x: Array
    psi: Array
    scale: float
    loglik: float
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
        """Put the scale into an engine's terms, and change to the coordinates."""
        if not terms.quadratic > 0:
            raise np.linalg.LinAlgError("The covariance is singular to working precision.")
        scale = self.scale or terms.quadratic / terms.dof
        if self.last_variance:
            scale = self.last_variance / psi[-1]
        fitness, loglik = terms.quadratic / scale, terms.loglik(scale)
        if terms.slopes is None or terms.curvatures is None:
            return Evaluation(x, psi, scale, loglik, terms, need, *[np.empty((0, 0))] * 3)

        by_logdet, by_quadratic = terms.slopes[0], terms.slopes[1] / scale
        gradient = np.empty(len(psi) + 1)
        gradient[:-1], gradient[-1] = by_logdet + by_quadratic, terms.dof - fitness
        gradient *= -0.5
        information = np.empty((len(psi) + 1, len(psi) + 1))
        if need == "expected":
            block, border, corner = terms.curvatures[0], by_logdet, float(terms.dof)
        else:
            block, border, corner = terms.curvatures[1] / scale, -by_quadratic, fitness
            if need == "observed":
                block = block + terms.curvatures[0]
        information[:-1, :-1], information[-1, -1] = block, corner
        information[-1, :-1] = information[:-1, -1] = border

        tangent, bends = self._tangent(psi)
        joint = 0.5 * tangent.T @ information @ tangent
        if need == "observed":
            joint.flat[:: len(joint) + 1] -= gradient @ bends
        return Evaluation(
            x, psi, scale, loglik, terms, need, gradient @ tangent[:, : len(x)], joint, tangent
        )

    def complete_information(self, at: Evaluation) -> Array:
        """EM's step matrix on x."""
        information = self.engine.complete_information(at.psi)
        return _profiled(at.tangent.T @ information @ at.tangent, len(at.x))

    def _tangent(self, psi: Array) -> tuple[Array, Array]:
        """First derivatives of (ψ, ln scale), and second ones: each depends on one coordinate."""
        free, logged = self.space.free, self.space.logged
        tangent, bends = np.zeros((2, len(psi) + 1, len(free) + self.scale_is_free))
        for column, index in enumerate(free):
            tangent[index, column] = 1 + psi[index] * logged[index]
            bends[index, column] = (1 + psi[index]) * logged[index]
        if self.scale_is_free:
            tangent[-1, -1] = 1
        elif self.last_variance:
            tangent[-1, -1], bends[-1, -1] = -(1 + psi[-1]) / psi[-1], (1 + psi[-1]) / psi[-1] ** 2
        return tangent, bends


def _profiled(joint: Array, count: int) -> Array:
    if len(joint) == count:
        return joint
    return joint[:-1, :-1] - np.outer(joint[-1, :-1], joint[-1, :-1] / joint[-1, -1])
