"""Is it the same speckle? For many fits, pair by pair."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..fitting.difference import Difference, Sized, compare_groups, in_first_pixels
from ..fitting.result import Fit
from ..images import Array
from ..progress import report
from ..results import Note, normal_quantile

MOST_PAIRED = 20  # fits; of more, each is compared with the first


@dataclass(frozen=True, eq=False, repr=False)
class Differences:
    """The result of `differences`.

    Attributes
    ----------
    pairs : dict
        From two names to their `Difference`, whose own p-value and intervals are not adjusted.
    p_values : dict
        From two names to their p-value, adjusted for the number of pairs.
    level : float
    notes : list of Note
    unit : str
        Of the lengths.
    """

    pairs: dict[tuple[Any, Any], Difference]
    p_values: dict[tuple[Any, Any], float]
    level: float
    notes: list[Note]
    unit: str

    @property
    def differing(self) -> list[tuple[Any, Any]]:
        """The pairs that are shown to differ."""
        return [pair for pair, chance in self.p_values.items() if chance < 1 - self.level]

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        if len(self.pairs) < 2:
            return next((each.verdict for each in self.pairs.values()), "No pair can be compared.")
        if not self.differing:
            return f"No difference is shown in any of {len(self.pairs)} pairs."
        return f"The speckle differs in {len(self.differing)} of {len(self.pairs)} pairs."

    def __repr__(self) -> str:
        lines = [f"  {a} and {b}: p = {chance:.2g}" for (a, b), chance in self.p_values.items()]
        return "\n".join([self.verdict, *lines, *(f"  - {note}" for note in self.notes)])


def differences(fits: Mapping[Any, Fit] | Sequence[Fit], *, level: float = 0.95) -> Differences:
    """Compare many fits pair by pair, with Holm's allowance for the number of pairs.

    Parameters
    ----------
    fits : dict or list of Fit
        Each of a speckle pattern of its own. Of over 20, each is compared with the first alone.
    level : float
        As in `difference`. Any false finding among all the pairs has a chance of 1 − level.

    Examples
    --------
    >>> import napari_speckle as ns
    >>> sizes = {"a": 3, "b": 3, "c": 4}
    >>> images = (ns.optics.pupil_speckle((160, 160), sizes[n], rng=ord(n)) for n in sizes)
    >>> ns.differences(dict(zip(sizes, (ns.fit(i, ns.Grain()) for i in images)))).differing
    [('a', 'c'), ('b', 'c')]
    """
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if len(named) < 2 or not all(isinstance(fit, Fit) for fit in named.values()):
        raise TypeError("Give a dict or a list of two or more results of napari_speckle.fit.")
    return compare_pairs(dict(zip(named, in_first_pixels([*named.values()]), strict=True)), level)


def compare_pairs(fits: Mapping[Any, Sized], level: float = 0.95) -> Differences:
    """`differences` of fits with pixels of their own, in the first one's unit."""
    normal_quantile(level)  # checks it
    names: list[Hashable] = list(fits)
    pairs, notes, found, refused = list(combinations(names, 2)), [], {}, []
    if len(names) > MOST_PAIRED:
        pairs = pairs[: len(names) - 1]
        text = f"Each is compared with {names[0]}, since there are so many."
        notes.append(Note.info("first_only", text))
    first = fits[names[0]][1]
    for a, b in pairs:
        report("Comparing pairs")
        try:
            found[a, b] = compare_groups([fits[a]], [fits[b]], level, first)
        except ValueError as error:
            refused.append(f"{a} and {b}: {error}")
    if len(found) > 1:
        text = f"The p-values allow for the {len(found)} comparisons, by Holm's method."
        notes.append(
            Note.info("holm", f"{text} The {level:.0%} intervals do not.", count=len(found))
        )
    sizeless = [a for (a, _), each in found.items() if "grain_size" not in each.tested]
    if count := sum(fits[a][0].grain is not None for a in sizeless):
        text = f"In {count} pair(s) one has no speckle size, so that is not compared."
        notes.append(Note.info("not_compared", text, count=count))
    if refused:
        text = f"{len(refused)} pair(s) cannot be compared. The first, {refused[0]}"
        notes.append(Note("refused", text, count=len(refused)))
    adjusted = _holm(np.array([each.p_value for each in found.values()])).tolist()
    return Differences(found, dict(zip(found, adjusted, strict=True)), level, notes, first.unit)


def _holm(chances: Array) -> Array:
    order, adjusted = np.argsort(chances), np.empty(len(chances))
    adjusted[order] = np.maximum.accumulate(chances[order] * np.arange(len(chances), 0, -1))
    return np.minimum(adjusted, 1)
