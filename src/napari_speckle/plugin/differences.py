"""Whether fits of layers are of the same speckle: two groups, or regions pair by pair."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..fitting.difference import Difference, clearest
from ..fitting.lengths import difference_in_unit, unit_of
from ..fitting.wording import changed, shown_changes, title
from ..images import Array
from ..images.units import PixelSize
from ..progress import report
from .fits import LayerFit
from .placement import LAYER_UNITS
from .reports import Report
from .tables import Row

MOST_PAIRED = 20  # regions; of more, each is compared with the first
CHANCE = 0.05


def compare_fits(a: LayerFit | Iterable[LayerFit], b: LayerFit | Iterable[LayerFit]) -> Report:
    """Test whether two fits, or two groups of fits, are of the same speckle.

    This is `napari_speckle.difference` in the unit of the first layer, so that layers may differ
    in pixel size. The title is the verdict, and a row is a quantity.
    """
    groups = _group(a, "a"), _group(b, "b")
    every = [*groups[0], *groups[1]]
    if len(set(every)) < len(every):
        raise ValueError("A fit is given twice. Each must be of a speckle pattern of its own.")
    found, unit = _difference(*groups)
    shown = [
        {"quantity": title(change.name, unit)}
        | dict(zip(("A", "B", "B − A (95%)"), changed(change), strict=True))
        for change in shown_changes(found)
    ]
    notes = [*found.notes, *dict.fromkeys(note for result in every for note in result.notes)]
    if len({result.name for result in every}) < len(every):
        notes.append("Some fits bear one image's name. The test holds only if their pixels differ.")
    return Report(found.verdict, _rows(found, unit, *groups), notes=notes, shown=shown)


def compare_regions(fits: Mapping[str, LayerFit]) -> Report:
    """Compare regions pair by pair, with Holm's allowance for the number of pairs."""
    names = list(fits)
    every = len(names) <= MOST_PAIRED
    pairs = combinations(names, 2) if every else ((names[0], name) for name in names[1:])
    found: dict[tuple[str, str], tuple[Difference, str]] = {}
    refused = []
    for a, b in pairs:
        report("Comparing regions")
        try:
            found[a, b] = _difference([fits[a]], [fits[b]])
        except ValueError as error:
            refused.append(f"{a} and {b}: {error}")
    adjusted = _holm(np.array([difference.p_value for difference, _ in found.values()])).tolist()
    rows, shown = [], []
    for ((a, b), (difference, unit)), chance in zip(found.items(), adjusted, strict=True):
        outcome = {"adjusted_p_value": chance, "differ": chance < CHANCE}
        rows += [row | outcome for row in _rows(difference, unit, [fits[a]], [fits[b]])]
        shown.append(
            {"regions": f"{b.split()[-1]} − {a.split()[-1]}"}
            | {"differ": "yes" if chance < CHANCE else "no"}
            | {"p": f"{chance:.2g}" if chance >= 1e-6 else "< 1e-06"}
            | {
                title(change.name, unit): changed(change)[2]
                for change in shown_changes(difference)
                if change.name in difference.tested
            }
            | {"most clearly in": clearest(difference) if chance < CHANCE else ""}
        )
    notes = [f"Each region is compared with {names[0]}, since there are so many."] * (not every)
    if len(found) > 1:
        notes.append(
            f"The p-values allow for the {len(found)} comparisons, by Holm's method. The 95% "
            "intervals do not."
        )
    partly = [pair for pair, (each, _) in found.items() if "grain_size" not in each.tested]
    if count := sum(fits[a].fit.grain is not None for a, _ in partly):
        notes.append(f"In {count} pair(s) a region has no grain size, so that is not compared.")
    if refused:
        notes.append(f"{len(refused)} pair(s) cannot be compared. The first, {refused[0]}")
    count = sum(chance < CHANCE for chance in adjusted)
    verdict = f"The speckle differs in {count} of {len(found)} pairs of regions."
    if len(found) < 2:
        verdict = next((each.verdict for each, _ in found.values()), "No regions can be compared.")
    elif not count:
        verdict = f"No difference is shown in any of {len(found)} pairs of regions."
    return Report(verdict, rows, notes=notes, shown=shown)


def _holm(chances: Array) -> Array:
    order, adjusted = np.argsort(chances), np.empty(len(chances))
    adjusted[order] = np.maximum.accumulate(chances[order] * np.arange(len(chances), 0, -1))
    return np.minimum(adjusted, 1)


def _group(given: Any, name: str) -> list[LayerFit]:
    results = list(given) if isinstance(given, Iterable) else [given]
    if not results or not all(isinstance(result, LayerFit) for result in results):
        raise TypeError(f"{name} must be a result of fit_layer, or a list of them.")
    return results


def _difference(a: list[LayerFit], b: list[LayerFit]) -> tuple[Difference, str]:
    scaled = any(result.pixel.unit == LAYER_UNITS for result in (*a, *b))

    def pixel(result: LayerFit) -> PixelSize:
        """Beside a layer that has a scale and no unit, one with neither has a scale of 1."""
        grid = result.placement
        if scaled and result.pixel.unit == "pixels" and grid.pose.layer and grid.has_lengths:
            return result.pixel._replace(unit=LAYER_UNITS)
        return result.pixel

    return difference_in_unit(*([(each.fit, pixel(each)) for each in group] for group in (a, b)))


def _rows(found: Difference, unit: str, a: list[LayerFit], b: list[LayerFit]) -> list[Row]:
    shared: Row = {"joint_p_value": found.p_value, "verdict": found.verdict}
    for side, group in (("a", a), ("b", b)):
        models = ((f.grain.model if f.grain else repr(f.model)) for f in (r.fit for r in group))
        shared[f"{side}_images"] = "; ".join(result.name for result in group)
        shared[f"{side}_model"] = "; ".join(dict.fromkeys(models))
        shared[f"{side}_binning"] = "; ".join(dict.fromkeys(str(r.fit.binning) for r in group))
    return [row | {"unit": unit_of(row["name"], unit)} | shared for row in found.rows]
