"""Fits as rows and as text. Every number goes with the model that it belongs to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from scipy import special

from ..lattice.inference.solution import Solution
from ..lattice.models import Model
from ..lattice.models.autoregressions import Autoregression
from ..results import Estimate, Note, Notes, columns, listing
from ..synthesis.fidelity import MOST_NEGATIVE, Fidelity
from ..synthesis.forward import ForwardModel

MOST_EFFECTS = 8  # row and column effects are left to `Fit.beta`
MOST_PRINTED_COEFFICIENTS = 4
METHODS = {"reml": "ReML", "ml": "ML", "whittle": "the debiased Whittle likelihood"}
UNCHECKED, REPRODUCED, NOT_REPRODUCED = "no misfit seen", "reproduced", "not reproduced"
BUT_FOR_TEXTURE = "reproduced but for fine texture"
VERDICTS = (UNCHECKED, REPRODUCED, BUT_FOR_TEXTURE, NOT_REPRODUCED, "no estimate")
STENCIL_NOISE = "stencil_noise_variance"  # beside a grain, the plain name is the sensor's noise


def scene_columns(forward: ForwardModel) -> dict[str, Any]:
    """What was divided out before fitting, and the share of the pixels that were then measured."""
    if forward.scene is None:
        return {}
    return {"divided_out": forward.divided_out, "measured_share": forward.scene.quiet_share}


def after(row: Mapping[str, Any], measured: bool = False) -> str:
    """How a model's name ends, given `scene_columns`, if it was fitted or `measured` under one."""
    if not (what := row.get("divided_out")):
        return ""
    share = f" (on {row['measured_share']:.0%} of the pixels)"
    return f", after dividing out the {what}{share if measured and what == 'scene' else ''}"


def label(model: Model, method: str) -> str:
    """The model, and the likelihood that it was fitted by."""
    return f"{model!r} by {METHODS[method]}"


def parameters(fit: Solution, model: str, robust: dict[str, float]) -> list[Estimate]:
    """The parameters, their variance ratio and the fixed effects."""
    rows = [(name, value, fit.stderr[name]) for name, value in fit.params.items()]
    if fit.variation:  # the maps' coefficients mean nothing one by one
        rows = rows[len(fit.model.coefficient_names) :]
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
    if fit.grain:
        return [
            replace(e, name=STENCIL_NOISE) if e.name == "noise_variance" else e for e in estimates
        ]
    return estimates


def implied(fit: Solution, model: str) -> list[Estimate]:
    """What derives from the parameters and the likelihood, with no error."""
    found = []
    if fit.status != "no_estimate":
        found.append(Estimate("field_share", fit.field_share, model=model))
        if fit.model.neighbours is None:
            for way, value in zip(("vertical", "horizontal"), fit.correlation_length, strict=True):
                name = f"correlation_length_{way}"
                found.append(Estimate(name, value, model=model, unit="fitted pixels"))
    return found + [Estimate(n, getattr(fit, n), model=model) for n in ("loglik", "aic", "bic")]


def row(fit: Solution, groups: dict[str, list[Estimate]]) -> dict[str, Any]:
    """Each group of estimates followed by a column that names its model; then the likelihood."""
    record: dict[str, Any] = {}
    for column, estimates in groups.items():
        record |= columns(estimates) | {column: estimates[0].model}
    return record | {name: getattr(fit, name) for name in ("loglik", "aic", "bic")}


def negative_draws(frame: Any, spread: float, mean: float) -> Note | None:
    """Say so if a Gaussian model of some intensities would draw negative ones."""
    share = float(special.ndtr(-mean / spread))
    if not share > MOST_NEGATIVE or (frame < 0).any():
        return None
    return Note.info(
        "negative_draws",
        f"Simulations: {share:.1%} of this Gaussian model's pixels are negative, and none of the "
        'image\'s, so it does not reproduce the image. The "auto" model simulates intensities.',
        share=share,
    )


def verdict(status: str, misfit: object, fidelity: Fidelity | None) -> str:
    """One of `VERDICTS`, for a fit that has or has not been through a fidelity report."""
    if status == "no_estimate":
        return VERDICTS[-1]
    if misfit or (fidelity and not fidelity.passed):
        return NOT_REPRODUCED
    if fidelity is None:
        return UNCHECKED
    return REPRODUCED if fidelity.indistinguishable else BUT_FOR_TEXTURE


def outcome(
    count: int, binning: int, engine: str, status: str, verdict: str, warnings: Iterable[Note]
) -> dict[str, Any]:
    """The last columns of a row."""
    facts = {"n_observed": count, "binning": binning, "engine": engine, "status": status}
    return facts | {"verdict": verdict, "warnings": Notes(warnings)}


def homogeneity(p_value: float) -> str:
    """The outcome of the test of whether maps are constant."""
    if not p_value >= 0:
        return "The frame is too small to test whether it is homogeneous."
    chance = f"p = {p_value:.2g}" if p_value >= 1e-6 else "p < 1e-06"
    found = "It varies over the frame" if p_value < 0.05 else "No variation is shown"
    return f"{found} (homogeneity {chance})."


def summary(fit: Solution, title: str, estimates: Sequence[Estimate], choices: list[Note]) -> str:
    """The text that printing a fit gives."""
    hidden = fit.model.coefficient_names
    hidden = hidden if len(hidden) > MOST_PRINTED_COEFFICIENTS else ()
    lines = [title, *listing([each for each in estimates if each.name not in hidden], fit.fixed)]
    if fit.variation:
        lines.append(f"  {homogeneity(fit.variation.p_value)} The maps are in .maps.")
    elif hidden:
        lines.append(f"  and {len(hidden)} stencil coefficients, in .params")
    if fit.method == "whittle":
        lines.append("  This is not the exact likelihood, so it gives no AIC or BIC.")
    else:
        lines.append(f"  loglik {fit.loglik:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    lines += [f"  - {choice}" for choice in choices]
    return "\n".join(lines + [f"  Warning: {warning}" for warning in fit.warnings])
