"""The covariance of the estimates, on a boundary too."""

import numpy as np

from ..images import Array
from .objective import Evaluation, Objective

NORMAL_95 = 1.959964
WIDEST_ONE_SIDED = 2.0  # in ln(1 + λ)
SINGULAR = 1e-13


def covariance_root(objective: Objective, at: Evaluation) -> Array | None:
    """An R with RRᵀ the covariance of (ψ, ln scale), or None if the information is singular.

    Parameters on a boundary are held there, but for a variance ratio at zero. Data that only just
    put it there leave the other parameters as uncertain as if it were free, and data that press
    hard leave them as certain as if it were known. So it is given the standard deviation that
    reproduces its one-sided 95% likelihood limit.
    """
    space, joint = objective.space, at.joint
    pinned = np.flatnonzero(space.at_bound(at.x))
    directions = np.delete(np.eye(len(joint)), pinned, axis=1)
    if space.region is not None and len(walls := space.cuts(at.x, at.x, slack=2)[0]):
        walls = np.pad(walls, ((0, 0), (0, len(joint) - len(at.x)))) @ directions
        _, strengths, rotation = np.linalg.svd(walls)
        directions = directions @ rotation[np.count_nonzero(strengths > 1e-6 * strengths[0]) :].T

    information = directions.T @ joint @ directions
    diagonal = np.diagonal(information)
    if not (diagonal > 0).all():
        return None
    scale = diagonal**-0.5
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    if not (values > SINGULAR).all():
        return None
    root = directions @ (vectors * scale[:, None] / np.sqrt(values))

    for k in pinned:
        if space.logged[space.free[k]] and at.x[k] == 0:
            ridge = -root @ (root.T @ joint[k])  # how the others follow when this one moves
            ridge[k] = 1
            slope, curvature = abs(at.gradient[k]), max(ridge @ joint @ ridge, 0.0)
            reach = slope + np.sqrt(slope**2 + curvature * NORMAL_95**2)
            limit = NORMAL_95**2 / max(reach, NORMAL_95**2 / WIDEST_ONE_SIDED)
            root = np.column_stack([root, ridge * limit / NORMAL_95])
    return at.tangent @ root


def monte_carlo_root(at: Evaluation, root: Array) -> Array:
    """The same for the error that an approximate engine's probes leave, given `root`."""
    samples = at.terms.samples
    assert samples is not None
    count = len(samples)
    scores = 0.5 * (samples - samples.mean(axis=0)) / np.sqrt(count * (count - 1))
    return root @ root[:-1].T @ scores.T
