"""A fit as rows and as text."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..inference.solution import Solution

ENDS = ("", "_stderr")
MOST_EFFECTS = 8  # row and column effects are left to `Fit.beta`
MOST_PRINTED_COEFFICIENTS = 4


@dataclass(frozen=True)
class Estimate:
    """One row of a results table. `stderr` is NaN where there is none."""

    name: str
    value: float
    stderr: float = math.nan


def estimates(fit: Solution, baseline: Solution | None) -> list[Estimate]:
    """The paper's ρ if the fit has a baseline, the parameters, and what derives from them."""
    rows = _parameters(fit, baseline)
    if fit.status != "no_estimate":
        rows.append(Estimate("field_share", fit.field_share))
        if fit.model.neighbours is None:
            names = "correlation_length_vertical", "correlation_length_horizontal"
            rows += map(Estimate, names, fit.correlation_length)
    return rows + [Estimate(name, getattr(fit, name)) for name in ("loglik", "aic", "bic")]


def row(fit: Solution, baseline: Solution | None) -> dict[str, Any]:
    """Each parameter and its ``_stderr``, the criteria, and how the fit went."""
    record = columns((e.name, e.value, e.stderr) for e in _parameters(fit, baseline))
    names = "loglik", "aic", "bic", "n_observed", "engine", "status"
    record |= {name: getattr(fit, name) for name in names}
    return record | {"warnings": " ".join(fit.warnings)}


def columns(quantities: Iterable[tuple[str, Any, Any]]) -> dict[str, Any]:
    """Each (name, value, error) as two columns."""
    return {name + end: pair[k] for name, *pair in quantities for k, end in enumerate(ENDS)}


def summary(fit: Solution, baseline: Solution | None, seen: str, choices: list[str]) -> str:
    """The text that printing a fit gives."""
    lines = [
        f"{fit.model!r} by {'ReML' if fit.method == 'reml' else 'ML'} on {fit.shape[0]} × "
        f"{fit.shape[1]} pixels{seen}: {fit.status} "
        f"({fit.engine} engine, {'exact' if fit.exact else 'approximate'})"
    ]
    hidden = fit.model.coefficient_names
    hidden = hidden if len(hidden) > MOST_PRINTED_COEFFICIENTS else ()
    rows = [estimate for estimate in _parameters(fit, baseline) if estimate.name not in hidden]
    width = max(len(estimate.name) for estimate in rows)
    for estimate in rows:
        error = "" if math.isnan(estimate.stderr) else f" ± {estimate.stderr:.2g}"
        error = " (fixed)" if estimate.name in fit.fixed else error
        error += " (the paper's model)" * (baseline is not None and estimate.name == "rho")
        lines.append(f"  {estimate.name:<{width}}  {estimate.value:.6g}{error}")
    if hidden:
        lines.append(f"  and {len(hidden)} stencil coefficients, in .params")
    lines.append(f"  loglik {fit.loglik:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    lines += [f"  - {choice}" for choice in choices]
    return "\n".join(lines + [f"  Warning: {warning}" for warning in fit.warnings])


def _parameters(fit: Solution, baseline: Solution | None) -> list[Estimate]:
    rows = [Estimate(name, value, fit.stderr[name]) for name, value in fit.params.items()]
    if baseline:
        rows.insert(0, Estimate("rho", baseline.params["rho"], baseline.stderr["rho"]))
    if fit.model.noise:
        rows.append(Estimate("variance_ratio", fit.variance_ratio, fit.variance_ratio_stderr))
    shown = len(fit.beta) if len(fit.beta) <= MOST_EFFECTS else 1
    effects = fit.beta_names[:shown], fit.beta.tolist(), fit.beta_stderr.tolist()
    return [*rows, *map(Estimate, *effects)]
