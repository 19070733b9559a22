"""A fit as rows and as text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..inference.solution import Estimate

if TYPE_CHECKING:
    from .result import Fit

MOST_EFFECTS = 8  # row and column effects are left to `Fit.beta`
MOST_PRINTED_COEFFICIENTS = 4


def estimates(fit: Fit) -> list[Estimate]:
    """The paper's ρ if the fit has a baseline, the parameters, and what derives from them."""
    rows = _parameters(fit)
    if fit.status != "no_estimate":
        rows.append(Estimate("field_share", fit.field_share))
        if fit.model.neighbours is None:
            names = "correlation_length_vertical", "correlation_length_horizontal"
            rows += map(Estimate, names, fit.correlation_length)
    return rows + [Estimate(name, getattr(fit, name)) for name in ("loglik", "aic", "bic")]


def row(fit: Fit) -> dict[str, Any]:
    """Each parameter and its ``_stderr``, the criteria, and how the fit went."""
    record: dict[str, Any] = {}
    for estimate in _parameters(fit):
        record |= {estimate.name: estimate.value, f"{estimate.name}_stderr": estimate.stderr}
    names = "loglik", "aic", "bic", "n_observed", "engine", "status"
    return (
        record | {name: getattr(fit, name) for name in names} | {"warnings": " ".join(fit.warnings)}
    )


def summary(fit: Fit) -> str:
    """The text that printing a fit gives."""
    seen = f", binned by {fit.binning}" * (fit.binning > 1)
    seen += ", as normal scores" * (fit.intensity != "gaussian")
    lines = [
        f"{fit.model!r} by {'ReML' if fit.method == 'reml' else 'ML'} on {fit.shape[0]} × "
        f"{fit.shape[1]} pixels{seen}: {fit.status} "
        f"({fit.engine} engine, {'exact' if fit.exact else 'approximate'})"
    ]
    hidden = fit.model.coefficient_names
    hidden = hidden if len(hidden) > MOST_PRINTED_COEFFICIENTS else ()
    rows = [estimate for estimate in _parameters(fit) if estimate.name not in hidden]
    width = max(len(estimate.name) for estimate in rows)
    for estimate in rows:
        error = "" if math.isnan(estimate.stderr) else f" ± {estimate.stderr:.2g}"
        error = " (fixed)" if estimate.name in fit.fixed else error
        error += " (the paper's model)" * (fit.baseline is not None and estimate.name == "rho")
        lines.append(f"  {estimate.name:<{width}}  {estimate.value:.6g}{error}")
    if hidden:
        lines.append(f"  and {len(hidden)} stencil coefficients, in .params")
    lines.append(f"  loglik {fit.loglik:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    lines += [f"  - {choice}" for choice in fit.choices]
    return "\n".join(lines + [f"  Warning: {warning}" for warning in fit.warnings])


def _parameters(fit: Fit) -> list[Estimate]:
    rows = [Estimate(name, value, fit.stderr[name]) for name, value in fit.params.items()]
    if fit.baseline:
        rows.insert(0, Estimate("rho", fit.baseline.params["rho"], fit.baseline.stderr["rho"]))
    if fit.model.noise:
        rows.append(Estimate("variance_ratio", fit.variance_ratio, fit.variance_ratio_stderr))
    shown = len(fit.beta) if len(fit.beta) <= MOST_EFFECTS else 1
    effects = fit.beta_names[:shown], fit.beta.tolist(), fit.beta_stderr.tolist()
    return [*rows, *map(Estimate, *effects)]
