"""A fit's outcome in a line, and its tone: orange only over a warning, and green only without."""

import math
from typing import Any

from ...fitting.tables import repair_column
from ...lattice.models import Grain
from ..fits import LayerFit
from .options import LATTICE

WARNED = "see the warning under Result."
GAUSSIAN = (
    "This simulates a Gaussian field with the speckle's spectrum, which may go negative. "
    'For realistic speckle, fit the "auto" model.'
)


def verdict(result: LayerFit) -> tuple[list[str], str]:
    """The lines, and "good", "plain" or "bad". The pages have the figures."""
    fit = result.fit
    if fit.status == "no_estimate":
        return ["There is no estimate to simulate from."], "bad"
    said = []
    if any(note.kind == "unresolved" for note in fit.choices):  # as in radar, and no fault
        said.append(("The speckle is too fine to have a size, but it has a contrast.", "good"))
    elif fit.grain and math.isnan(fit.grain.values["grain_size"]):
        said.append((f"This image does not give a speckle size: {WARNED}", "bad"))
    elif isinstance(fit.model, Grain):
        measured = f"Measured with the autocorrelation of {fit.model.kind.title}"
        doubtful = f"{measured}, but {WARNED}", "bad"
        said.append(doubtful if result.warnings else (f"{measured}, which matches.", "good"))
    if not isinstance(fit.model, Grain):
        said.append(_resemblance(result))
    if faults := repair_column(fit.choices).get("repaired"):
        said.append((f"Repaired first: {faults.replace('_', ' ')}.", "good"))
    if fit.saturated:
        said.append(("ρ is at its stationary limit, so it cannot compare surfaces.", "bad"))
    if name := better_model(result)[1]:
        said.append((f"Try {name}.", "bad"))
    tones, text = {tone for _, tone in said}, " ".join(text for text, _ in said)
    if result.warnings:
        return [text], "bad" if "bad" in tones else "plain"
    return [text], "good" if tones == {"good"} else "plain"


def better_model(result: LayerFit) -> tuple[Any, str]:
    """For a lattice model that does not suit its image: one that would, and its name."""
    fit = result.fit
    if fit.is_automatic or isinstance(fit.model, Grain) or not (result.doubt or fit.saturated):
        return None, ""
    chosen = any(note.kind in ("model", "order") for note in fit.choices)
    return ("auto", 'the "auto" model') if chosen else (LATTICE, "a model that suits the image")


def _resemblance(result: LayerFit) -> tuple[str, str]:
    fidelity = result.fidelity
    if fidelity and not fidelity.passed:
        checks = {k: check for k, check in fidelity.checks.items() if k != "texture"}
        missed = [check.name for check in checks.values() if not check.passed]
        how = f"it fails on {', '.join(missed)}" if missed else "see Fidelity"
        how = "it gives negative intensities" if fidelity.negative_share and not missed else how
        return f"The model does not reproduce the image: {how}.", "bad"
    if result.doubt:
        return f"Simulations may not look like the image: {WARNED}", "bad"
    if fidelity:
        return fidelity.verdict, "good" if fidelity.indistinguishable else "plain"
    return "This fit holds no image, so it cannot be checked against one here.", "plain"
