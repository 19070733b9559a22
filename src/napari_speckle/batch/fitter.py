"""Fitting the cells of a task, each on its own, and checking beforehand what they all share."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blas import serial_blas
from ..engines.selection import ENGINES
from ..fitting.api import PAPER_MODEL, fit
from ..fitting.inputs import METHODS
from ..fitting.many import DEFAULTS, is_searchable
from ..images import as_mask, check_choice, check_count
from ..images.stacks import Stack
from ..inference.optimisers import OPTIMIZERS, Stopping
from ..models import Model
from ..models.lattice import check_values
from ..models.trends import TRENDS
from ..progress import Cancelled
from ..scenes.illumination import KINDS
from ..synthesis.intensity import LAWS
from .stacked import searched_rows
from .table import Table
from .windows import Cell, Pixels, Window, open_stack

TASK_PIXELS = 56 * 64**2  # smaller tasks trade the GIL too often; larger ones outgrow the cache
MOST_SEARCHED, MOST_FITTED = 56, 4  # cells a task, on the compiled path and off it
CHOICES = {
    "method": METHODS,
    "trend": TRENDS,
    "engine": ENGINES,
    "optimizer": OPTIMIZERS,
    "intensity": LAWS,
    "illumination": KINDS,
}


@dataclass(frozen=True)
class Fitter:
    """A model and the options of `fit`, less those that are images."""

    model: Model | str
    options: dict[str, Any]
    roles: tuple[tuple[str, str], ...]  # (option, name) of each image that goes with a cell
    place: Callable[[Cell], dict[str, int]]

    def cells_a_task(self, size: tuple[int, int]) -> int:
        """How many cells of this size to hand out at a time."""
        most = MOST_SEARCHED if is_searchable(self.model, self.options) else MOST_FITTED
        return min(max(TASK_PIXELS // (size[0] * size[1]), 1), most)

    def __call__(self, cells: Sequence[Cell], frames: list[Pixels], *others: list[Pixels]) -> Table:
        """Return a row a cell, or as many as are done when the run is cancelled."""
        beside = dict(zip(self.roles, others, strict=True))
        if masks := beside.pop(("mask", ""), None):
            frames = list(map(masked, frames, masks))
        rows = {}
        if not beside and isinstance(self.model, Model) and is_searchable(self.model, self.options):
            given = DEFAULTS | self.options
            with serial_blas():
                rows = searched_rows(frames, self.model, given["method"], given["binning"])
        with suppress(Cancelled):
            for k, frame in enumerate(frames):
                if k not in rows:
                    rows[k] = self._row(frame, {role: beside[role][k] for role in beside})
        return Table.from_rows([self.place(cells[k]) | rows[k] for k in sorted(rows)])

    def _row(self, frame: Pixels, beside: Mapping[tuple[str, str], Pixels]) -> dict[str, Any]:
        for pixels in (frame, *beside.values()):
            if isinstance(pixels, ValueError):
                return self._failure(pixels)
        options = dict(self.options)
        for (option, name), image in beside.items():
            if option == "covariates":
                options.setdefault(option, {})[name] = image
            else:
                options[option] = image
        try:
            return fit(frame, self.model, **options).row()
        except ValueError as error:
            return self._failure(error)
        except (ArithmeticError, MemoryError) as error:
            return self._failure(f"The fit failed with {error!r}.")

    def _failure(self, cause: object) -> dict[str, Any]:
        model = self.model if isinstance(self.model, Model) else PAPER_MODEL
        names = model.quantity_names
        blanks = {name + suffix: np.nan for name in names for suffix in ("", "_stderr")}
        return blanks | {"n_observed": 0, "status": "failed", "warnings": str(cause)}


def prepare(
    stack: Stack,
    model: Any,
    mask: Any,
    options: Mapping[str, Any],
    place: Callable[[Cell], dict[str, int]],
) -> tuple[Fitter, list[Stack]]:
    """Check a run's arguments. Return its fitter, and the stacks of which each task reads cells."""
    plain = dict(options)
    images = {} if mask is None else {("mask", ""): mask}
    if not isinstance(plain.get("illumination"), str | None):
        images["illumination", "flat field"] = plain.pop("illumination")
    if (covariates := plain.pop("covariates", None)) is not None:
        if not isinstance(covariates, Mapping):
            listed = covariates if isinstance(covariates, list | tuple) else [covariates]
            covariates = {f"covariate {k}": image for k, image in enumerate(listed)}
        images |= {("covariates", str(name)): image for name, image in covariates.items()}
    chosen = check_options(model, plain)
    stacks = [matching(stack, image, name or option) for (option, name), image in images.items()]
    return Fitter(chosen, plain, tuple(images), place), [stack, *stacks]


def check_options(model: Any, options: Mapping[str, Any]) -> Model | str:
    """Return the model. A mistake that every cell would share is an error, not a flagged row."""
    if isinstance(model, str):
        check_choice(model, "A model's name", ["auto"])
    elif model is not None and not isinstance(model, Model):
        raise TypeError(f'model must be SAR(), CAR(), Laplacian() or "auto", not {model!r}.')
    for name, value in options.items():
        if name not in DEFAULTS or name == "image":
            raise TypeError(f"{name!r} is not an option of napari_speckle.fit.")
        if name in CHOICES and not (value is None and DEFAULTS[name] is None):
            check_choice(value, name, CHOICES[name])
    given = DEFAULTS | dict(options)
    check_count(given["binning"], "binning")
    Stopping(given["criterion"], given["tolerance"], given["max_iterations"])
    chosen = PAPER_MODEL if model is None else model
    if given["fixed"] is not None and isinstance(chosen, Model):
        for name in check_values(given["fixed"], "fixed"):
            check_choice(name, "A fixed parameter", chosen.quantity_names)
    return chosen


def matching(stack: Stack, image: Any, name: str) -> Stack:
    """Open an image that goes with every frame of a stack, or a stack with one for each."""
    other = open_stack(image, stack.channel, name)
    if other.shape != stack.shape or other.counts not in ((), stack.counts):
        raise ValueError(
            f"The {name} has shape {(*other.counts, *other.shape)}, but the data have shape "
            f"{(*stack.counts, *stack.shape)}."
        )
    return other


def windows(stacks: Sequence[Stack], cells: Sequence[Cell], size: tuple[int, int]) -> list[Window]:
    """The same cells of each stack; a single image serves for every frame."""
    flat = [(0, top, left) for _, top, left in cells]
    return [Window(stack, cells if stack.leading else flat, size) for stack in stacks]


def masked(frame: Pixels, mask: Pixels) -> Pixels:
    """The frame with NaN where the mask is off, or the error of whichever was not read."""
    if isinstance(frame, ValueError) or isinstance(mask, ValueError):
        return frame if isinstance(frame, ValueError) else mask
    return np.where(as_mask(mask, frame.shape), frame, np.nan)
