"""From a problem to its result: estimates, their errors, a status and warnings."""

import numpy as np

from ..fitting.result import Fit
from ..images import Array
from ..models import Laplacian
from .diagnostics import looks_white, misfit, zero_variance_warning
from .existence import Existence, existence
from .maximise import maximise
from .optimisers import Ascent, Stopping
from .problem import Problem
from .solution import Iteration, Surface
from .uncertainty import covariance_root, monte_carlo_root

USE_ML = 'Use method="ml", whose estimate always exists.'
MOST_NAMED = 8


def estimate(
    problem: Problem,
    optimizer: str = "auto",
    stopping: Stopping | None = None,
    start: Array | None = None,
) -> Fit:
    """Maximise the likelihood, and describe the maximum."""
    stopping, engine = stopping or Stopping(), problem.engine()
    theorem = None if problem.fixed else existence(problem.data)
    if theorem and (theorem.is_zero or not theorem.exists):
        ascent = Ascent(problem.objective(engine), stopping, converged=True)
        ascent.best = ascent.objective(ascent.objective.space.box[not theorem.is_zero], "observed")
    else:
        ascent = maximise(problem, engine, optimizer, stopping, np.ones(1) if theorem else start)
    return describe(problem, ascent, theorem)


def describe(problem: Problem, ascent: Ascent, theorem: Existence | None = None) -> Fit:
    """Build the result of a finished ascent."""
    data, objective, at = problem.data, ascent.objective, ascent.best
    lattice, names = data.lattice, data.lattice.model.parameter_names
    params = lattice.params(at.psi, at.scale)
    params |= {name: value for name, value in problem.fixed.items() if name in params}
    status, warnings, pinned = _verdict(problem, ascent, theorem)

    # Rows: the parameters and then the variance ratio. Columns: ψ and then ln field_variance.
    jacobian = np.zeros((len(names) + 1, len(at.psi) + 1))
    count = lattice.coefficient_count
    jacobian[:count, :count], jacobian[count, -1] = np.eye(count), 1
    if lattice.model.noise:
        jacobian[-2:, -2], jacobian[-2, -1] = 1, at.psi[-1]
    units = np.ones(len(names) + 1)
    units[count:-1] = at.scale
    root = covariance_root(objective, at)
    if root is None and status != "no_estimate":
        warnings.append(
            "The information matrix is singular: these data cannot tell the parameters apart, so "
            "there are no standard errors. Fix one of them, or use a simpler model."
        )
    every = (*names, "variance_ratio")
    units[[root is None or name in pinned for name in every]] = np.nan
    units[[name in problem.fixed for name in every]] = 0
    spread = np.ones((len(every), 1)) if root is None else jacobian @ root
    stderr = dict(zip(every, (units * np.linalg.norm(spread, axis=1)).tolist(), strict=True))
    with np.errstate(over="ignore"):
        covariance = np.outer(units, units)[:-1, :-1] * (spread @ spread.T)[:-1, :-1]

    monte_carlo_error = {}
    if not objective.engine.exact:
        noise = spread * np.nan if root is None else jacobian @ monte_carlo_root(at, root)
        errors = (units * np.linalg.norm(noise, axis=1)).tolist()
        monte_carlo_error = dict(zip(names, errors, strict=False))
        shares = [e / stderr[name] for name, e in monte_carlo_error.items() if stderr[name] > 0]
        warnings.append(
            "This fit is approximate: its traces come from random probes, which add an error of "
            f"up to {max(shares, default=np.nan):.2f} of a standard error."
        )

    if dropped := data.effects.dropped:
        more = f" and {len(dropped) - MOST_NAMED} more" * (len(dropped) > MOST_NAMED)
        warnings.append(
            "The design is rank deficient, so these were dropped: "
            f"{', '.join(dropped[:MOST_NAMED])}{more}."
        )
    problem_found = None
    if status == "no_estimate":
        params, stderr = dict.fromkeys(params, np.nan), dict.fromkeys(stderr, np.nan)
    elif problem_found := misfit(data, at):
        warnings.append(problem_found)

    centred = data.trend + at.terms.beta
    beta, beta_stderr = data.effects.as_given(centred, at.scale * at.terms.beta_covariance)
    return Fit(
        model=lattice.model,
        method="reml" if data.reml else "ml",
        variance_ratio_stderr=stderr.pop("variance_ratio"),
        params=params,
        stderr=stderr,
        covariance=covariance,
        fixed=problem.fixed,
        beta=beta,
        beta_stderr=beta_stderr,
        beta_names=data.effects.names,
        loglik=float(at.loglik),
        status=status,
        warnings=warnings,
        engine=objective.engine.name,
        exact=objective.engine.exact,
        monte_carlo_error=monte_carlo_error,
        shape=lattice.shape,
        n_observed=data.count,
        history=[Iteration.of(v, lattice.params(v.psi, v.scale)) for v in ascent.history],
        _trend=Surface.of(data.effects.design, centred),
        misfit=problem_found,
        _problem=problem,
    )


def _verdict(
    problem: Problem, ascent: Ascent, theorem: Existence | None
) -> tuple[str, list[str], set[str]]:
    """The status, what to say of it, and the parameters that have no standard error."""
    data, space, at = problem.data, ascent.objective.space, ascent.best
    model = data.lattice.model
    bound = set(space.free[space.at_bound(at.x)].tolist())
    warnings: list[str] = []
    pinned: set[str] = set()

    if (
        isinstance(model, Laplacian)
        and 0 in bound
        and at.psi[0] > 0
        and not (theorem and theorem.exists)
    ):
        reason = "the likelihood keeps rising as phi grows without limit"
        if theorem:
            reason += (
                f", because the data's quotient Q = {theorem.quotient:.4g} is not above the "
                f"harmonic mean {theorem.harmonic:.4g} of the eigenvalues of H"
            )
        advice = USE_ML if data.reml else "Use another model."
        return "no_estimate", [f"No estimate exists: {reason}. {advice}"], pinned

    if isinstance(model, Laplacian) and 0 in bound:
        pinned.add("phi")
        warnings.append(f"phi is on the boundary of its range, at {at.psi[0]:g}.")
    elif (0 in bound and space.region is None) or (
        space.region is not None and len(space.cuts(at.x, at.x, slack=2)[1])
    ):
        pinned.update(model.coefficient_names)
        subject = f"{model.coefficient_names[0]} is" if len(pinned) == 1 else "The coefficients are"
        warnings.append(
            f"{subject} on the boundary of the stationary region, where the likelihood is still "
            "rising: the image is smoother than this model allows. Use binning or a wider stencil."
        )
    if model.noise and len(at.psi) - 1 in bound:
        zero = "noise_variance" if at.psi[-1] < 1 else "field_variance"
        pinned.update((zero, "variance_ratio"))
        warnings.append(zero_variance_warning(zero))
    status = "boundary" if pinned else "converged"

    if problem.variances_merge:
        pinned.update(("noise_variance", "variance_ratio"))
        warnings.append(
            "With no correlation the two variances cannot be told apart: field_variance holds "
            "their sum."
        )
    elif model.noise and not problem.fixed and looks_white(data, at):
        warnings.append(
            "The image shows no significant correlation, so the field and noise variances cannot "
            "be told apart, nor the coefficients trusted. A model with noise=False can be."
        )
    if not ascent.converged:
        status = "not_converged"
        warnings.insert(
            0,
            (
                f"The optimiser did not converge in {len(ascent.history) - 1} iterations, so "
                "these are not the best estimates. Raise max_iterations or try another optimizer."
            ),
        )
    return status, warnings, pinned
