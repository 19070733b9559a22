"""Whether two fits, or two groups of fits, are of the same speckle."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..images import Array, check_number
from ..images.units import PixelSize
from ..lattice.inference.diagnostics import SATURATED
from ..lattice.inference.implied import SIZE, has_size
from ..lattice.inference.solution import GRAIN_ORDER, GRAIN_QUANTITIES, SHAPE
from ..results import Note, normal_quantile
from .lengths import OBLONG, PIXELS, in_unit, is_square
from .result import Fit
from .wording import rounded

Sized = tuple[Fit, PixelSize]  # a fit, and the size of its source's pixels

# Nearly independent, and regular for round grains. The noise is the camera's, not the speckle's.
TESTED = ("grain_size", *SHAPE, "contrast")
SAME_SIZE = 1e-4  # the share by which files' rounding can make equal pixels differ
TOO_ALIKE = 1e-3  # the chance of so little scatter, below which frames are not independent


@dataclass(frozen=True)
class Change:
    """One quantity in `a` and in `b`, and b − a with its error, interval and own p-value.

    Attributes
    ----------
    name : str
    a, b, difference, stderr : float
    low, high : float
        The interval of the difference.
    p_value : float
    """

    name: str
    a: float
    b: float
    difference: float
    stderr: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True, repr=False)
class Difference:
    """The result of `difference`.

    Attributes
    ----------
    p_value : float
        The chance, for the same speckle, that any of `tested` would differ as much as one does.
    changes : dict
        By quantity, its `a`, `b`, `difference` (b − a), `stderr`, `low`, `high` and `p_value`.
    tested : tuple of str
    level : float
        Of the intervals.
    notes : list of Note
        What the errors come from, and what could not be compared.
    """

    p_value: float
    changes: dict[str, Change]
    tested: tuple[str, ...]
    level: float
    notes: list[Note]

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        if self.p_value >= 1 - self.level:
            return f"No difference is shown (p = {self.p_value:.2g})."
        chance = f"= {self.p_value:.2g}" if self.p_value >= 1e-6 else "< 1e-06"
        return f"The speckle differs (p {chance}), most clearly in {clearest(self)}."

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The changes as one dict a quantity."""
        return [dict(vars(change)) for change in self.changes.values()]

    def __repr__(self) -> str:
        lines = [f"  {'':<17} {'a':>10} {'b':>10} {'b − a':>10}  {self.level:.0%} interval"]
        row = "  {name:<17} {a:>10.4g} {b:>10.4g} {difference:>+10.3g}  {low:.3g} to {high:.3g}"
        lines += [row.format(**each) for each in self.rows]
        return "\n".join([self.verdict, *lines, *(f"  - {note}" for note in self.notes)])


def clearest(found: Difference) -> str:
    """The tested quantity that differs most clearly, in words."""
    most = min(found.tested, key=lambda name: found.changes[name].p_value)
    return (
        "elongation or angle"
        if most in SHAPE
        else most.replace("grain_size", "speckle size").replace("_", " ")
    )


def difference(
    a: Fit | Iterable[Fit], b: Fit | Iterable[Fit], *, level: float = 0.95
) -> Difference:
    """Test whether two fits, or two groups of fits, are of the same speckle.

    Fits of `Grain` or "auto" are compared by speckle size, elongation, angle and contrast, in the
    first fit's source pixels. Unless every fit has its `pixel`, the pixels must be of one size.
    Fits of an autoregression or a Laplacian go by their coefficients, with robust errors. Each fit
    must be of a speckle pattern of its own.

    Parameters
    ----------
    a, b : Fit, or several
        With several, the errors come from the scatter between the fits of a group.
    level : float
        Of the intervals, and of the verdict.

    Examples
    --------
    >>> import napari_speckle as ns
    >>> images = (ns.optics.pupil_speckle((160, 160), size, rng=size) for size in (3, 4))
    >>> fine, coarse = (ns.fit(image, ns.Grain()) for image in images)
    >>> ns.difference(fine, coarse).verdict
    'The speckle differs (p < 1e-06), most clearly in speckle size.'
    """
    first, second = _group(a, "a"), _group(b, "b")
    sized = in_first_pixels([*first, *second])
    return compare_groups(sized[: len(first)], sized[len(first) :], level)


def in_first_pixels(fits: Sequence[Fit]) -> list[Sized]:
    """Fits with their pixels as multiples of the first's, if all are known and any differ."""
    pixels = [fit.pixel for fit in fits if fit.pixel]
    if len(pixels) == len(fits):
        sides = np.array([pixel.in_unit(pixels[0].unit)[:2] for pixel in pixels])
        if not np.allclose(sides, sides[0], rtol=SAME_SIZE, atol=0):
            ratios = (sides / np.sqrt(sides[0].prod())).tolist()
            return [
                (f, PixelSize(v, h, PIXELS.unit)) for f, (v, h) in zip(fits, ratios, strict=True)
            ]
    return [(fit, PIXELS) for fit in fits]


def compare_groups(
    a: Sequence[Sized], b: Sequence[Sized], level: float = 0.95, first: PixelSize | None = None
) -> Difference:
    """The one test behind `difference`, `differences`, the command and the widget.

    Each fit comes with the size of its pixels, and lengths are in the unit of the `first` pixel.
    """
    first = first or a[0][1]
    groups = [[(fit, pixel.in_unit(first.unit)) for fit, pixel in group] for group in (a, b)]
    every = [*groups[0], *groups[1]]
    for fit, pixel in every:
        if not (fit.grain or np.allclose(pixel[:2], first[:2], rtol=SAME_SIZE, atol=0)):
            raise ValueError(
                f"A model's coefficients depend on the size of a pixel, and these are {first} and "
                f"{pixel}. Compare fits of the Grain model instead."
            )
    found = _tested(*([in_unit(*pair) for pair in group] for group in groups), level=level)
    if any(fit.grain and not is_square(pixel) for fit, pixel in every):
        found.notes.append(OBLONG)
    return found


def _tested(a: list[Fit], b: list[Fit], *, level: float) -> Difference:
    """The test itself, on fits whose lengths are in one unit."""
    normal_quantile(check_number(level, "level"))  # checks it
    groups = _group(a, "a"), _group(b, "b")
    fits, in_b = [*groups[0], *groups[1]], np.repeat([False, True], list(map(len, groups)))
    names, tested, values, errors = _quantities(fits)
    known = np.isfinite(values + errors).all(axis=0)
    notes = []
    if left_out := [name for name, has in zip(names, known, strict=True) if not has]:
        if set(tested) <= set(left_out):
            causes = [
                fit.warnings
                for fit, row in zip(fits, values + errors, strict=True)
                if np.isnan(row).any()
            ]
            raise ValueError(f"One of the fits has no estimate to compare. {' '.join(causes[0])}")
        notes.append(
            Note.info(
                "not_compared",
                f"Not compared, since a fit has no estimate of it: {', '.join(left_out)}.",
            )
        )
    tested = tuple(name for name in tested if name not in left_out)
    names = [n for n in names if n not in left_out]
    values = values[:, known]
    errors = errors[:, known]
    if "angle" in names:  # angles half a turn apart are the same
        angles = values[:, names.index("angle")]
        centre = np.angle(np.exp(2j * np.radians(angles)).sum(), deg=True) / 2
        angles[:] = (angles - centre + 90) % 180 - 90 + centre
    means = np.array([values[in_b == side].mean(axis=0) for side in (False, True)])
    used = [names.index(name) for name in tested]
    spread, dof, source = _errors(values - means[in_b * 1], errors, in_b, used)
    gaps = means[1] - means[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        chances = 2 * special.stdtr(dof, -np.nan_to_num(abs(gaps) / spread))
    reach = special.stdtrit(dof, (1 + level) / 2) * spread
    table = np.transpose([*means, gaps, spread, gaps - reach, gaps + reach, chances]).tolist()
    changes = {name: Change(name, *row) for name, row in zip(names, table, strict=True)}
    with np.errstate(divide="ignore"):
        joint = -np.expm1(len(used) * np.log1p(-chances[used].min()))  # Šidák's
    return Difference(float(joint), changes, tested, level, [source, *notes])


def _group(given: Any, name: str) -> list[Fit]:
    fits = list(given) if isinstance(given, Iterable) else [given]
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise TypeError(f"{name} must be a result of napari_speckle.fit, or a list of them.")
    if any(fit.status in ("no_estimate", "not_converged") and not fit.is_automatic for fit in fits):
        raise ValueError(f"A fit in {name} did not reach a maximum, so it cannot be compared.")
    return fits


def _is_even(fit: Fit) -> bool:
    """Whether no scene or illumination was divided out, be it saved with the fit or not."""
    return fit.illumination is None and "scene" not in fit.withheld.pictures


def _need_sizes(fits: list[Fit]) -> bool:
    """Whether lattice fits are compared by the size that they imply, as a high order must be."""
    sized = all(has_size(fit.model) and not fit.gaussianised for fit in fits)
    return sized and any(fit.model.is_polynomial for fit in fits)


def _quantities(fits: list[Fit]) -> tuple[list[str], tuple[str, ...], Array, Array]:
    """The names of what is compared and of what is tested; values and errors, a row a fit."""
    names: tuple[str, ...] = (*GRAIN_QUANTITIES, *SHAPE)
    tested: tuple[str, ...] = TESTED
    pairs = [(fit.grain.values, fit.grain.stderr) for fit in fits if fit.grain]
    if not pairs and _need_sizes(fits):
        names = tested = (SIZE,)
        rows = (fit.row() for fit in fits)
        pairs = [(row, {SIZE: row[f"{SIZE}_stderr"]}) for row in rows]
    elif len(pairs) < len(fits):
        recipes = {(f.model, f.binning, f.gaussianised, _is_even(f)) for f in fits}
        if pairs or len(recipes) > 1:
            raise ValueError(
                "The fits must all measure speckle size, or all be of one model with the same "
                "binning, intensity law and illumination. Fit each image with Grain()."
            )
        if fits[0].variation:
            raise ValueError("Fits whose coefficients vary have no one value to compare.")
        if any(fit.saturated for fit in fits):
            raise ValueError(SATURATED)
        names = tested = tuple(n for n in fits[0].model.coefficient_names if n not in fits[0].fixed)
        pairs = [(fit.params, fit.robust_stderr) for fit in fits]
    values, errors = (np.array([[pair[k][n] for n in names] for pair in pairs]) for k in (0, 1))
    return list(names), tested, values, errors


def _errors(
    deviations: Array, errors: Array, in_b: Array, used: list[int]
) -> tuple[Array, float, Note]:
    """The errors of the differences, their degrees of freedom, and what they come from."""
    counts, dof = np.bincount(in_b), len(in_b) - 2
    stated = np.array([np.mean(errors[in_b == side] ** 2, axis=0) for side in (False, True)])
    variance = (stated / counts[:, None]).sum(axis=0)
    if not dof:
        return np.sqrt(variance), np.inf, Note.info("errors", "The errors are the two fits' own.")
    # The groups' scatter is taken to be the same multiple of their stated errors.
    own = stated[in_b * 1]
    excess = np.divide(deviations**2, own, out=np.zeros(own.shape), where=own > 0).sum(axis=0) / dof
    if dof > 1 and special.chdtr(dof * len(used), dof * excess[used].sum()) > TOO_ALIKE:
        source = Note.info(
            "errors",
            f"The errors are from the scatter within groups of {counts[0]} and {counts[1]} fits.",
        )
        return np.sqrt(variance * excess), dof, source
    if dof == 1:
        source = Note.info(
            "errors", "The errors are the fits' own or, where it is larger, their scatter."
        )
        return np.sqrt(variance * np.maximum(excess, 1)), np.inf, source
    source = Note.info(
        "errors",
        "The fits of a group are more alike than their errors allow, as those of one pattern are, "
        "so each group counts as one fit.",
    )
    return np.sqrt(stated.sum(axis=0)), np.inf, source


def changed(change: Change) -> tuple[str, str, str]:
    """The two values of a difference, and that with its interval."""
    a, b, gap, low, high = (
        rounded(value, change.stderr)[0]
        for value in (change.a, change.b, change.difference, change.low, change.high)
    )
    return a, b, f"{gap} ({low} to {high})"


def shown_changes(found: Difference) -> list[Change]:
    """Grain size and contrast first, and without the components that only the test needs."""
    order = dict.fromkeys((*GRAIN_ORDER, *found.changes))
    return [found.changes[name] for name in order if name in found.changes and name not in SHAPE]
