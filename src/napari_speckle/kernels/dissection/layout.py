"""Where the numbers of a front are kept.

A *front* is the dense matrix of a region's own sites, its *pivots*, and of the later sites that
the region touches, its *boundary*. It is cut into *strips* of `HEIGHT` rows, each a run of vectors,
one for each column. The pivots are padded to whole strips as rows, and to whole tiles as columns,
with ones on the diagonal and zeros elsewhere.

The pivots' columns are the front's part of L. The rest is its *update*, which is added to its
parent's front. A strip of either ends with its diagonal block, where the lanes above the diagonal
hold rubbish that never reaches another lane.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..machine.compiling import inner
from ..machine.llvm import WIDTH
from ..machine.tiles import BLOCK, HEIGHT

#: What the kernels know of a front. The fronts are listed with children before their parent.
FRONT = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("pivots", "boundary", "entries"),  # how many it has
            *("first_pivot", "first_link", "first_entry"),  # where they are listed
            *("parent", "left", "right"),  # other fronts, or −1
            "oldest",  # the first front of its subtree
            "columns",  # the pivots, padded to whole tiles
            *("pivot_strips", "strips"),
            "factor",  # where its part of L starts
            *("update", "inverse"),  # where those start, on a stack for the whole tree
        )
    ]
)
_GROUP = 2**16  # doubles: half of a second-level cache
_SMALLEST_GROUP = 4  # strips, or reading the rest of the front from memory would set the pace


class Structure(NamedTuple):
    """All that the kernels know of a matrix but its values."""

    fronts: np.ndarray
    #: The sites in the order of elimination, and those of each front's boundary.
    order: np.ndarray
    sites: np.ndarray
    #: For each site of a boundary, its column in the parent's front. They ascend.
    links: np.ndarray
    #: Where each entry of one triangle lies in its front, by ascending row.
    rows: np.ndarray
    columns: np.ndarray


def diagonal_entries(structure: Structure) -> np.ndarray:
    """Return which entries of the triangle are on the diagonal, in the order of elimination."""
    return np.flatnonzero(structure.rows == structure.columns)


@register_jitable
def padded(count: Any, unit: int) -> Any:
    """Round up to a multiple of `unit`."""
    return (count + unit - 1) // unit * unit


@register_jitable
def triangle(strips: Any) -> Any:
    """Return the size of the first strips of a triangle."""
    return BLOCK * (strips * (strips + 1) >> 1)


@register_jitable
def trapezium(strips: Any, columns: Any) -> Any:
    """Return the size of the first strips of a triangle that ends after some columns."""
    whole = np.minimum(strips, columns // HEIGHT)
    return triangle(whole) + (strips - whole) * HEIGHT * columns


@register_jitable
def full_strip(front: Any) -> Any:
    """Return the size of a strip that has all of a front's columns."""
    return HEIGHT * (front["columns"] + padded(front["boundary"], WIDTH))


@inner
def group_size(strip: int) -> int:
    """Return how many strips of this size to work on together."""
    return max(_GROUP // (strip + 1), _SMALLEST_GROUP)


@inner
def first_column(front: Any, strip: int) -> int:
    """Return the column that stands for the same site as a strip's first row."""
    beyond = strip - front["pivot_strips"]
    return strip * HEIGHT if beyond < 0 else front["columns"] + beyond * HEIGHT


@inner
def row_of(front: Any, column: int) -> int:
    """Return the row that stands for the same site as a column."""
    beyond = column - front["columns"]
    return column if beyond < 0 else front["pivot_strips"] * HEIGHT + beyond


@inner
def count_below(values: np.ndarray, limit: int) -> int:
    """Return how many of some ascending values are less than `limit`."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < limit else (low, middle)
    return low


@inner
def run_at(parent: Any, links: np.ndarray, start: int) -> tuple[int, int]:
    """Return the parent's row for a row of a boundary, and how many follow it in both strips."""
    column = np.int64(links[start])
    row = row_of(parent, column)
    length = min(HEIGHT - max(start % HEIGHT, row % HEIGHT), len(links) - start)
    if column < parent["columns"]:
        length = min(length, parent["columns"] - column)
    while links[start + length - 1] != column + length - 1:
        length -= 1
    return row, length


@inner
def clear(array: np.ndarray, start: int, stop: int) -> None:
    """Set ``array[start:stop] = 0``, in a way that compiles to one call of memset."""
    part = array[start:stop]
    for index in range(len(part)):
        part[index] = 0.0
