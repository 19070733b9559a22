"""First-order fits of many complete frames at once.

A small frame's search is compiled, and describing its maximum on its own would take longer than
finding it, with the GIL held. So the two usual outcomes, an interior maximum and one at zero
noise, go through the estimates, errors and checks as one stack.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ..images import bin_image
from ..images.checks import pixel_warnings
from ..lattice.engines.spectral.basis import Basis
from ..lattice.engines.spectral.grid import Grid
from ..lattice.engines.spectral.search import is_first_order, search_spectra
from ..lattice.inference.diagnostics import SATURATED, looks_white, misfits, zero_variance_warning
from ..lattice.inference.estimation import describe
from ..lattice.inference.implied import implied_size
from ..lattice.inference.optimisers import Ascent
from ..lattice.inference.robust import markov_score_covariance, sandwich_root
from ..lattice.inference.solution import criteria
from ..lattice.inference.uncertainty import by_quantity, covariance_root
from ..results import Estimate, columns
from . import tables
from .inputs import SPREAD_LIMIT, observe
from .options import Options
from .result import Fit

ZERO_NOISE = zero_variance_warning("noise_variance")
LEAST_CONTRAST = 1e-12  # below which `fit` decides whether a frame is constant


def is_searchable(options: Options) -> bool:
    """Whether this is a first-order model, with no option but `method` and `binning`."""
    plain = Options(options.model, options.method, options.binning, choice=options.choice)
    return not options.automatic and is_first_order(options.first_model) and options == plain


@np.errstate(all="ignore")  # what is not finite is left to `fit`, which says why
def searched_rows(frames: Sequence[Any], options: Options) -> dict[int, dict[str, Any]]:
    """Return `Fit.row` by index, for those frames of one shape that the search can finish."""
    model: Any = options.first_model
    read = {
        k: bin_image(f, options.binning) for k, f in enumerate(frames) if isinstance(f, np.ndarray)
    }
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
    basis = Basis(model.edges)
    try:
        problem = options.problem(data := observe(read[indices[0]], model, options.method))
        objective = problem.objective(problem.engine())
        psi, terms, done = search_spectra(spectra := basis.forward(residuals), model, data.reml)
        at = objective.assemble(objective.space.coordinates(psi), psi, terms, "observed")
    except ValueError:
        return {}
    values, units, spread = by_quantity(
        model, psi, at.scale, root := covariance_root(objective, at)
    )
    errors, bound = units * np.linalg.norm(spread, axis=-1), objective.space.at_bound(at.x)
    silent = model.noise & (psi[:, -1] == 0)
    usual = np.isfinite(errors).all(axis=1) & (bound.sum(axis=1) == silent)
    usual &= ~(model.noise & looks_white(data, squares, at.loglik))
    # The predicted field keeps the share of each frequency that is not noise.
    fields, noisy = residuals - terms.beta[..., None], model.noise & ~silent
    if noisy.any():
        spectra = spectra[noisy] - terms.beta[noisy, None] * basis.forward(
            np.ones(data.lattice.shape)
        )
        spectra /= (
            1 + psi[noisy, -1, None, None] * Grid.of(data.lattice).symbol(psi[noisy]) ** model.power
        )
        fields[noisy] = basis.inverse(spectra)
    fields /= np.sqrt(at.scale)[:, None, None]
    robust = sandwich_root(root, markov_score_covariance(data, fields, psi))
    sizes, size_errors = implied_size(data.lattice, psi[:, :1], robust[:, :1])
    robust = units * np.linalg.norm(by_quantity(model, psi, at.scale, robust)[2], axis=-1)
    errors[silent, -2:] = robust[silent, -2:] = np.nan
    saturated = model.saturation(psi[:, :1])
    estimates = [
        Estimate(
            *(name, values[:, k], errors[:, k], ""),
            robust[:, k],
            None if k else saturated,
        )
        for k, name in enumerate(model.quantity_names)
    ]
    spread = np.sqrt(at.scale * terms.beta_covariance[:, 0, 0])
    estimates.append(Estimate("mean", levels + terms.beta[:, 0], spread))
    estimates.append(tables.size_estimate(sizes, size_errors, options.binning, ""))
    record = {name: np.broadcast_to(value, len(psi)) for name, value in columns(estimates).items()}
    record["model"] = np.full(len(psi), tables.label(model, options.method), object)
    record |= criteria(at.loglik, len(model.parameter_names) + 1, data.dof)
    numbers = zip(*(column.tolist() for column in record.values()), strict=True)
    deviations, means = np.sqrt(squares / data.count).tolist(), levels.tolist()
    rows, said = {}, misfits(data, residuals, psi, at.scale)
    for k, (index, row) in enumerate(zip(indices, numbers, strict=True)):
        pixels, negative = options.concerning(pixel_warnings(frames[index])), None
        if not options.draws_histogram:
            negative = tables.negative_draws(read[index], deviations[k], means[k])
        if done[k] and usual[k]:
            status = "boundary" if silent[k] else "converged"
            warnings = [*compress((ZERO_NOISE, SATURATED), (silent[k], saturated[k]))]
            warnings += filter(None, [said[k]])
            facts = data.count, options.binning, objective.engine.name, status
            last = tables.outcome(
                *facts, tables.verdict(status, said[k] or negative, None), [*warnings, *pixels]
            )
            rows[index] = dict(zip(record, row, strict=True)) | last
        elif done[k]:
            ascent = Ascent(objective, options.stopping, converged=True)
            with suppress(ValueError, ArithmeticError):
                ascent.best = objective.assemble(at.x[k], psi[k], terms[k], "observed")
                own = replace(problem, data=data.with_frame(read[index]))
                found = describe(own, ascent)
                rest = {"binning": options.binning, "warnings": found.warnings + pixels}
                rest["choices"] = [negative] if negative else []
                rows[index] = Fit.of(found, problem=own, **rest).row()
    return rows
