"""First-order fits of many complete frames at once.

A small frame's search is compiled, and describing its maximum in Python would take longer than
finding it, with the GIL held. So the two usual outcomes, an interior maximum and one at zero
noise, are described here for a whole stack by array operations. This is `fitting.estimate` and
`fitting.checks` over again for that one case, and the tests hold its rows equal to theirs.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ..engines.protocol import Terms
from ..engines.spectral.basis import Basis
from ..engines.spectral.search import search_spectra
from ..fitting.inputs import SPREAD_LIMIT, check_estimable, observe
from ..fitting.many import describe_searched
from ..images import Array, bin_image
from ..inference import diagnostics
from ..inference.space import Space
from ..inference.uncertainty import NORMAL_95, SINGULAR, WIDEST_ONE_SIDED
from ..models import Lattice, Model
from .windows import Pixels

ZERO_NOISE = diagnostics.zero_variance_warning("noise_variance")
LEAST_CONTRAST = 1e-12  # below which `fit` decides whether a frame is constant


@np.errstate(all="ignore")  # what is not finite is left to `fit`, which says why
def searched_rows(
    frames: Sequence[Pixels], model: Model, method: str = "reml", binning: int = 1
) -> dict[int, dict[str, Any]]:
    """Return `Fit.row` by index, for those frames of one shape that the search can finish."""
    read = {k: bin_image(f, binning) for k, f in enumerate(frames) if isinstance(f, np.ndarray)}
    if not read:
        return {}
    residuals = np.array(list(read.values()))
    origins = residuals[:, 0, 0].copy()  # exact to subtract, however large the offset
    residuals -= origins[:, None, None]
    levels = residuals.mean(axis=(1, 2))
    residuals -= levels[:, None, None]
    levels += origins
    flat = residuals.reshape(len(read), -1)
    squares = np.vecdot(flat, flat)
    spread = np.sqrt(squares / flat.shape[1])
    sound = (spread < SPREAD_LIMIT) & (spread > 1 / SPREAD_LIMIT + LEAST_CONTRAST * abs(levels))
    indices = np.array(list(read))[sound].tolist()
    if not indices:
        return {}
    if not sound.all():
        residuals, levels, squares = residuals[sound], levels[sound], squares[sound]
    try:
        check_estimable(first := observe(read[indices[0]], model, method))
    except ValueError:
        return {}

    lattice = first.lattice
    psi, terms, converged = search_spectra(
        Basis(model.edges).forward(residuals), lattice, first.reml
    )
    columns, usual = _estimates(lattice, psi, terms, levels, squares)
    misfits = _misfits(lattice, psi, columns["field_variance"], residuals, squares)
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows, unusual = {}, {}
    for k, (index, numbers) in enumerate(zip(indices, values, strict=True)):
        if converged[k] and usual[k]:
            row = dict(zip(columns, numbers, strict=True))
            pinned = row.get("variance_ratio") == 0
            rows[index] = row | {
                "n_observed": lattice.size,
                "engine": "spectral",
                "status": "boundary" if pinned else "converged",
                "warnings": " ".join(filter(None, [ZERO_NOISE * pinned, misfits[k]])),
            }
        elif converged[k]:
            unusual[index] = read[index], psi[k], terms[k]
    return rows | {index: fit.row() for index, fit in describe_searched(first, unusual).items()}


def _estimates(
    lattice: Lattice, psi: Array, terms: list[Terms], levels: Array, squares: Array
) -> tuple[dict[str, Array], Array]:
    """The numeric columns of the rows, and which of the maxima are of the usual kinds."""
    names = "logdet", "quadratic", "beta", "beta_covariance", "slopes", "curvatures"
    logdet, quadratic, beta, beta_variance, slopes, curvatures = (
        np.array([getattr(term, name) for term in terms]) for name in names
    )
    dof, noise = terms[0].dof, lattice.model.noise
    scale = quadratic / dof
    loglik = -0.5 * (dof * (np.log(2 * np.pi * scale) + 1) + logdet)
    covariance, usual = _covariance(psi, scale, dof, slopes, curvatures)
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    space = Space.of(lattice)
    usual &= (psi[:, 0] > space.lower[0]) & (psi[:, 0] < space.upper[0]) & np.isfinite(loglik)

    estimates = {lattice.model.coefficient_names[0]: (psi[:, 0], errors[:, 0])}
    estimates["field_variance"] = scale, scale * errors[:, -1]
    if noise:
        ratio = psi[:, 1]
        weights = np.column_stack([0 * ratio, np.ones_like(ratio), ratio])
        error = np.sqrt(np.einsum("ki,kij,kj->k", weights, covariance, weights))
        estimates["noise_variance"] = scale * ratio, np.where(ratio > 0, scale * error, np.nan)
        estimates["variance_ratio"] = ratio, np.where(ratio > 0, errors[:, 1], np.nan)
        white = dof * (np.log(2 * np.pi * squares / dof) + 1)
        white += (lattice.size - dof) * math.log(lattice.size)
        usual &= (2 * loglik + white >= diagnostics.WHITE_NOISE_DEVIANCE) & (
            ratio < space.upper[1] / 2
        )
    estimates["mean"] = levels + beta[:, 0], np.sqrt(scale * beta_variance[:, 0, 0])

    columns: dict[str, Array] = {}
    for name, (value, error) in estimates.items():
        columns |= {name: value, f"{name}_stderr": error}
    count = 3 + noise
    criteria = {"aic": 2 * count - 2 * loglik, "bic": count * math.log(dof) - 2 * loglik}
    return columns | {"loglik": loglik} | criteria, usual


def _covariance(
    psi: Array, scale: Array, dof: int, slopes: Array, curvatures: Array
) -> tuple[Array, Array]:
    """The covariances of (ψ, ln scale), as `covariance_root` has them, and which exist."""
    count, size = len(psi), psi.shape[1] + 1
    joint = np.empty((count, size, size))
    joint[:, :-1, :-1] = curvatures[:, 0] + curvatures[:, 1] / scale[:, None, None]
    joint[:, -1, :-1] = joint[:, :-1, -1] = -slopes[:, 1] / scale[:, None]
    joint[:, -1, -1] = dof
    joint /= 2
    pinned = np.zeros(count, bool)
    if size == 3:  # the ratio γ is searched as ln(1 + γ), which bends its curvature
        gradient = -0.5 * (slopes[:, 0, 1] + slopes[:, 1, 1] / scale)
        joint[:, 1, 1] -= gradient / (1 + psi[:, 1])
        pinned = psi[:, 1] == 0

    free = joint.copy()
    free[pinned, 1], free[pinned, :, 1], free[pinned, 1, 1] = 0, 0, 1
    units = np.diagonal(free, axis1=1, axis2=2) ** -0.5
    units = units[:, None] * units[:, :, None]
    free *= units
    regular = np.isfinite(free).all(axis=(1, 2))
    free[~regular] = np.eye(size)
    regular &= np.linalg.eigvalsh(free)[:, 0] > 1e3 * SINGULAR
    free[~regular] = np.eye(size)
    covariance = np.linalg.inv(free) * units
    if pinned.any():
        covariance[pinned, 1, 1] = 0
        ridge = -np.einsum("kij,kj->ki", covariance, joint[:, 1])
        ridge[:, 1] = 1
        curvature = np.einsum("ki,kij,kj->k", ridge, joint, ridge).clip(0)
        reach = abs(gradient) + np.sqrt(gradient**2 + curvature * NORMAL_95**2)
        ridge *= (NORMAL_95 / reach.clip(NORMAL_95**2 / WIDEST_ONE_SIDED))[:, None]
        covariance[pinned] += (ridge[:, None] * ridge[:, :, None])[pinned]
    return covariance, regular


def _misfits(
    lattice: Lattice, psi: Array, scale: Array, residuals: Array, squares: Array
) -> list[str | None]:
    """What `diagnostics.misfit` says of each frame."""
    model, reach, (rows, columns) = lattice.model, diagnostics.CHECKED_LAG, lattice.shape
    down, across = (
        np.cos(np.outer(np.arange(reach + 1), Basis(model.edges).frequencies(side)))
        for side in lattice.shape
    )
    spectra = np.multiply.outer(-2 * psi[:, 0], np.add.outer(down[1], across[1]))
    spectra += 1
    if model.power == 2:
        spectra *= spectra
    implied = down @ np.reciprocal(spectra, out=spectra) @ across.T / lattice.size
    implied[:, 0, 0] += psi[:, 1] if model.noise else 0
    factors = np.sqrt(scale * implied[:, 0, 0] * (lattice.size - 1) / squares)
    if model.edges == "reflect":
        implied -= spectra[:, :1, :1] / lattice.size
    implied /= implied[:, :1, :1].copy()

    # With zeros between the rows, a lag is a shift along the flattened frame.
    padded = np.zeros((len(psi), rows, columns + reach))
    padded[..., :columns] = residuals
    flat = padded.reshape(len(psi), -1)
    i, j = np.array(
        [lag for lag in product(range(reach + 1), range(-reach, reach + 1)) if lag > (0, 0)]
    ).T
    sums = np.transpose([np.vecdot(flat[:, s:], flat[:, :-s]) for s in i * (columns + reach) + j])
    pairs = (rows - i) * (columns - abs(j))
    measured = sums / pairs * (lattice.size / squares)[:, None]
    gaps = diagnostics.clear_gap(measured - implied[:, i, abs(j)], pairs, axis=1)
    return list(map(diagnostics.misfit_warning, factors.tolist(), gaps.tolist()))
