"""Fits as rows and as text. Every number goes with the model that it belongs to."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..lattice.inference.solution import GRAIN_QUANTITIES, Measurement, Solution, limits_text
from ..lattice.models import Model
from ..lattice.models.autoregressions import Autoregression
from ..scenes.scene import Scene
from ..synthesis.fidelity import Fidelity

MOST_EFFECTS = 8  # row and column effects are left to `Fit.beta`
MOST_PRINTED_COEFFICIENTS = 4
MOST_WARNINGS = 5
NEW_WARNING = re.compile(r"(?<=\.) (?=The |There |This fit|With |Most |No |[^A-Z])")
METHODS = {"reml": "ReML", "ml": "ML", "whittle": "the debiased Whittle likelihood"}
LIMITED = ("grain_size", "contrast", "correlation_time", "grain_depth")  # their limits have columns
GRAIN_ORDER = tuple(dict.fromkeys(("grain_size", "contrast", *GRAIN_QUANTITIES)))
DIVIDED = "after dividing out the "
UNCHECKED, REPRODUCED, NOT_REPRODUCED = "no misfit seen", "reproduced", "not reproduced"
BUT_FOR_TEXTURE = "reproduced but for fine texture"
VERDICTS = (UNCHECKED, REPRODUCED, BUT_FOR_TEXTURE, NOT_REPRODUCED, "no estimate")


@dataclass(frozen=True)
class Estimate:
    """One row of a results table. `stderr` is NaN where there is none.

    `model` names the model that the number belongs to, and what that was fitted to. `robust_stderr`
    is None where it is not offered. `low` and `high` are limits that stand in for a missing value.
    """

    name: str
    value: Any  # a float; inside the package, perhaps one for each of a stack of frames
    stderr: Any = math.nan
    model: str = ""
    robust_stderr: Any = None
    saturated: Any = None  # None for what cannot be
    low: float = math.nan
    high: float = math.nan

    def text(self) -> str:
        """The value and its errors, or its limits."""
        if math.isnan(self.value) and (self.low > 0 or self.high > 0):
            return limits_text(self.low, self.high)
        text = f"{self.value:.6g}" + f" ± {self.stderr:.2g}" * (self.stderr > 0)
        if self.robust_stderr is not None and self.robust_stderr > 0:
            text += f" (robust ± {self.robust_stderr:.2g})"
        return text + ", saturated" * bool(self.saturated)


def grain(found: Measurement, lit: str) -> list[Estimate]:
    """Grain size and contrast first, then the rest."""
    rows = []
    for name in GRAIN_ORDER:
        low, high = found.limits.get(name, (math.nan, math.nan))
        numbers = found.values[name], found.stderr[name]
        rows.append(Estimate(name, *numbers, found.model + lit, low=low, high=high))
    return rows


def divided(scene: Scene | None, measured: bool = False) -> str:
    """How a model's name ends, if a scene was taken out before it was fitted or `measured`."""
    if scene is None:
        return ""
    if not scene.relief:
        return f", {DIVIDED}illumination" * bool(scene.lighting)
    return f", {DIVIDED}scene" + f" (on {scene.quiet_share:.0%} of the pixels)" * measured


def divided_in(name: str) -> str:
    """The ending that `divided` gave a model's name."""
    return "".join(name.partition(f", {DIVIDED}")[1:])


def label(model: Model, method: str) -> str:
    """The model, and the likelihood that it was fitted by."""
    return f"{model!r} by {METHODS[method]}"


def parameters(fit: Solution, model: str, robust: dict[str, float]) -> list[Estimate]:
    """The parameters, their variance ratio and the fixed effects."""
    rows = [(name, value, fit.stderr[name]) for name, value in fit.params.items()]
    if fit.model.noise:
        rows.append(("variance_ratio", fit.variance_ratio, fit.variance_ratio_stderr))
    shown = len(fit.beta) if len(fit.beta) <= MOST_EFFECTS else 1
    rows += zip(fit.beta_names[:shown], fit.beta.tolist(), fit.beta_stderr.tolist(), strict=False)
    narrow = isinstance(fit.model, Autoregression) and not fit.model.radius
    limited = fit.model.coefficient_names if narrow else ()
    estimates = [
        Estimate(
            name, value, error, model, robust.get(name), fit.saturated if name in limited else None
        )
        for name, value, error in rows
    ]
    if fit.grain:  # the plain name is the sensor's noise, in the image's units
        return [replace(e, name=e.name.replace("noise_v", "stencil_noise_v")) for e in estimates]
    return estimates


def implied(fit: Solution, model: str) -> list[Estimate]:
    """What derives from the parameters and the likelihood, with no error."""
    values = {}
    if fit.status != "no_estimate":
        values["field_share"] = fit.field_share
        if fit.model.neighbours is None:
            names = "correlation_length_vertical", "correlation_length_horizontal"
            values |= zip(names, fit.correlation_length, strict=True)
    values |= {name: getattr(fit, name) for name in ("loglik", "aic", "bic")}
    return [Estimate(name, value, model=model) for name, value in values.items()]


def columns(estimates: Iterable[Estimate]) -> dict[str, Any]:
    """A column for each value, and for each thing that goes with it."""
    record: dict[str, Any] = {}
    for each in estimates:
        own = {"": each.value, "_stderr": each.stderr, "_robust_stderr": each.robust_stderr}
        own |= {"_saturated": each.saturated}
        if each.name in LIMITED:
            own |= {"_at_least": each.low, "_at_most": each.high}
        record |= {each.name + end: value for end, value in own.items() if value is not None}
    return record


def row(fit: Solution, groups: dict[str, list[Estimate]], binning: int, verdict: str) -> dict:
    """Each group of estimates followed by a column that names its model; then how the fit went."""
    record: dict[str, Any] = {}
    for column, estimates in groups.items():
        record |= columns(estimates) | {column: estimates[0].model}
    record |= {name: getattr(fit, name) for name in ("loglik", "aic", "bic")}
    return record | outcome(fit.n_observed, binning, fit.engine, fit.status, verdict, fit.warnings)


def verdict(status: str, misfit: str | None, fidelity: Fidelity | None) -> str:
    """One of `VERDICTS`, for a fit that has or has not been through a fidelity report."""
    if status == "no_estimate":
        return VERDICTS[-1]
    if misfit or (fidelity and not fidelity.passed):
        return NOT_REPRODUCED
    if fidelity is None:
        return UNCHECKED
    return REPRODUCED if fidelity.indistinguishable else BUT_FOR_TEXTURE


def outcome(
    count: int, binning: int, engine: str, status: str, verdict: str, warnings: Iterable[str]
) -> dict[str, Any]:
    """The last columns of a row."""
    facts = {"n_observed": count, "binning": binning, "engine": engine, "status": status}
    return facts | {"verdict": verdict, "warnings": " ".join(warnings)}


def summary(fit: Solution, estimates: Sequence[Estimate], seen: str, choices: list[str]) -> str:
    """The text that printing a fit gives."""
    lines = [
        f"{label(fit.model, fit.method)} on {fit.shape[0]} × {fit.shape[1]} pixels{seen}: "
        f"{fit.status} ({fit.engine} engine, {'exact' if fit.exact else 'approximate'})"
    ]
    hidden = fit.model.coefficient_names
    hidden = hidden if len(hidden) > MOST_PRINTED_COEFFICIENTS else ()
    rows = [estimate for estimate in estimates if estimate.name not in hidden]
    width, model = max(len(estimate.name) for estimate in rows), ""
    for estimate in rows:
        if estimate.model != model and len({each.model for each in rows}) > 1:
            lines.append(f" {(model := estimate.model)}:")
        held = " (fixed)" * (estimate.name in fit.fixed)
        lines.append(f"  {estimate.name:<{width}}  {estimate.text()}{held}")
    if hidden:
        lines.append(f"  and {len(hidden)} stencil coefficients, in .params")
    if fit.method == "whittle":
        lines.append("  This is not the exact likelihood, so it gives no AIC or BIC.")
    else:
        lines.append(f"  loglik {fit.loglik:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    lines += [f"  - {choice}" for choice in choices]
    return "\n".join(lines + [f"  Warning: {warning}" for warning in fit.warnings])


def sum_up(warnings: Sequence[str], things: str) -> list[str]:
    """Count the kinds of warning in a table's "warnings", and quote the first of each kind."""
    rows: dict[str, list[int]] = {}
    first: dict[str, str] = {}
    for k, text in enumerate(warnings):
        # Advice, which starts otherwise, stays with its warning.
        for sentence in filter(None, NEW_WARNING.split(text)):
            kind = re.sub(r"[-+]?\d[\d.,e+-]*", "#", sentence)
            rows.setdefault(kind, []).append(k)
            first.setdefault(kind, sentence)
    lines: dict[tuple[int, ...], list[str]] = {}
    for kind in sorted(rows, key=lambda kind: -len(rows[kind])):
        lines.setdefault(tuple(rows[kind]), []).append(first[kind])
    said = [f"{len(k)} of {len(warnings)} {things}: {' '.join(t)}" for k, t in lines.items()]
    return said[:MOST_WARNINGS] + ['There is more under "warnings".'] * (len(said) > MOST_WARNINGS)
