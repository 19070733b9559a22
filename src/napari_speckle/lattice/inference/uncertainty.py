"""The covariance of the estimates, on a boundary too."""

from typing import Any

import numpy as np

from ...images import Array
from ..models import Model
from .objective import Evaluation, Objective

NORMAL_95 = 1.959964
WIDEST_ONE_SIDED = 2.0  # in ln(1 + λ)
SINGULAR = 1e-13


def covariance_root(objective: Objective, at: Evaluation) -> Array:
    """An R with RRᵀ the covariance of (ψ, ln scale), for each point; NaN if there is none.

    Parameters on a boundary are held there, but for a variance ratio at zero. Data that only just
    put it there leave the other parameters as uncertain as if it were free, and data that press
    hard leave them as certain as if it were known. So it is given the standard deviation that
    reproduces its one-sided 95% likelihood limit.
    """
    space, joint, count = objective.space, at.joint, at.x.shape[-1]
    free, identity = np.ones(joint.shape[:-1], bool), np.eye(joint.shape[-1])
    free[..., :count] = ~space.at_bound(at.x)
    directions = identity * free[..., None, :]
    if space.region is not None and len(walls := space.cuts(at.x, at.x, slack=2)[0]):
        directions = directions[:, free]
        _, strengths, rotation = np.linalg.svd(walls @ directions[:count])
        directions = directions @ rotation[np.count_nonzero(strengths > 1e-6 * strengths[0]) :].T
    root = directions @ _inverse_root(directions.mT @ joint @ directions, directions.any(axis=-2))
    for k in np.flatnonzero(space.logged[space.free]):
        if np.any(zero := ~free[..., k] & (at.x[..., k] == 0)):
            ridge = -root @ (root.mT @ joint[..., [k]])  # how the others follow when this one moves
            ridge[..., k, :] = 1
            slope, curvature = abs(at.gradient[..., k, None, None]), ridge.mT @ joint @ ridge
            reach = slope + np.sqrt(slope**2 + np.maximum(curvature, 0) * NORMAL_95**2)
            deviation = NORMAL_95 / np.maximum(reach, NORMAL_95**2 / WIDEST_ONE_SIDED)
            root = np.concatenate([root, ridge * deviation * zero[..., None, None]], axis=-1)
    return at.tangent @ root


def _inverse_root(information: Array, used: Any) -> Array:
    """An R with RRᵀ the inverse over the `used` directions; NaN for a singular matrix."""
    identity = np.eye(used.shape[-1])
    information = information + identity * ~used[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.diagonal(information, 0, -2, -1)[..., None] ** -0.5
        scaled = information * scale * scale.mT
        finite = np.isfinite(scaled).all(axis=(-2, -1), keepdims=True)
        values, vectors = np.linalg.eigh(np.where(finite, scaled, 0 * identity))
        regular = (values > SINGULAR).all(axis=-1, keepdims=True)
        return vectors * scale / np.sqrt(np.where(regular, values, np.nan))[..., None, :]


def monte_carlo_root(at: Evaluation, root: Array) -> Array:
    """The covariance root of the error that an engine's random probes leave, given `root`."""
    samples = at.terms.samples
    assert samples is not None
    count = len(samples)
    scores = 0.5 * (samples - samples.mean(axis=0)) / np.sqrt(count * (count - 1))
    return root @ root[:-1].T @ scores.T


def by_quantity(model: Model, psi: Array, scale: Any, root: Array) -> tuple[Array, Array, Array]:
    """The values of the model's `quantity_names`, their units, and `root` in those units.

    The units are kept apart because a variance's square may overflow.
    """
    count, scale = len(model.coefficient_names), np.asarray(scale)[..., None]
    ratio, by_ratio = psi[..., count:], root[..., count:-1, :]  # empty, without noise
    values = np.concatenate([psi[..., :count], scale, scale * ratio, ratio], axis=-1)
    units = np.ones(values.shape)
    units[..., count : len(model.parameter_names)] = scale
    by_scale = root[..., -1:, :]
    rows = root[..., :count, :], by_scale, by_ratio + ratio[..., None] * by_scale, by_ratio
    return values, units, np.concatenate(rows, axis=-2)
