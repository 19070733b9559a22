"""The symbolic factorisation: from a lattice's pattern to its fronts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..machine.compiling import jit
from ..machine.llvm import WIDTH
from ..machine.memory import require_memory
from ..machine.tasks import Tasks
from ..machine.threads import useful_threads
from ..machine.tiles import HEIGHT
from .layout import FRONT, Structure, full_strip, padded, trapezium, triangle
from .ordering import dissect

FLOPS_AN_ENTRY = 200  # what tracing or gathering one is worth


def analyse(
    sites: np.ndarray, indptr: np.ndarray, indices: np.ndarray
) -> tuple[Structure, np.ndarray]:
    """Return the structure of a symmetric pattern, and which of its entries the fronts take.

    `sites` is a boolean image of the lattice. A factor that would not fit in memory is refused.
    """
    order, tree = dissect(sites, indptr, indices)
    fronts = np.zeros(len(tree), FRONT)
    fronts["first_pivot"], fronts["pivots"], fronts["parent"] = tree.T
    fronts["columns"] = padded(fronts["pivots"], WIDTH)
    fronts["pivot_strips"] = padded(fronts["pivots"], HEIGHT) // HEIGHT
    places = np.empty((len(order), 2), np.int32)
    places[order, 0] = np.arange(len(order), dtype=np.int32)
    places[order, 1] = np.repeat(np.arange(len(tree), dtype=np.int32), fronts["pivots"])
    _name_children(fronts)
    threads = useful_threads(FLOPS_AN_ENTRY * len(indices), len(fronts))
    longest_row = int(np.diff(indptr).max())

    def trace(listing: bool) -> tuple[Structure, np.ndarray]:
        tallies, tasks = np.zeros((len(tree), 3), np.int64), Tasks()
        around, links = np.empty((2, fronts["boundary"].sum()), np.int32)
        rows, columns, taken = (np.empty(fronts["entries"].sum(), np.int32) for _ in range(3))
        structure = Structure(fronts, order, around, links, rows, columns)

        def work(first: int, stop: int) -> None:
            earlier = np.empty(longest_row + 1, np.uint32)
            _trace(
                structure, indptr, indices, places, tallies, taken, earlier, first, stop, listing
            )

        _plan(tasks, work, fronts, len(fronts) - 1, threads)
        tasks.run(threads)
        fronts["boundary"], fronts["entries"] = tallies[:, :2].T
        return structure, taken

    trace(False)
    fronts["first_link"], fronts["first_entry"] = map(
        _starts, (fronts["boundary"], fronts["entries"])
    )
    fronts["strips"] = fronts["pivot_strips"] + padded(fronts["boundary"], HEIGHT) // HEIGHT
    fronts["factor"] = _starts(factor_size(fronts))
    # The transposed part of L is dead by the time that the children need room.
    _stack(fronts, update_size(fronts), fronts["strips"] * full_strip(fronts))
    factor, update, _ = room_needed(fronts)
    require_memory(8 * (factor + update), "The factor", _advice(sites, len(order)))
    return trace(True)


def room_needed(fronts: np.ndarray) -> tuple[int, int, int]:
    """Return the doubles in the factor, and those that one thread needs to make and invert it."""
    return (
        int(factor_size(fronts).sum()),
        int((fronts["update"] + update_size(fronts)).max()),
        int((fronts["inverse"] + inverse_size(fronts)).max()),
    )


def factor_size(fronts: Any) -> Any:
    """Return the doubles in each front's part of L."""
    return trapezium(fronts["strips"], fronts["columns"])


def update_size(fronts: Any) -> Any:
    """Return the doubles in each front's update."""
    return triangle(fronts["strips"] - fronts["pivot_strips"])


def inverse_size(fronts: Any) -> Any:
    """Return the doubles in each front of the inverse, and in its part of L transposed."""
    return (fronts["strips"] + fronts["pivot_strips"]) * full_strip(fronts)


def flops(pivots: Any, boundary: Any) -> Any:
    """Return the arithmetic of eliminating a front."""
    return pivots * (pivots**2 / 3 + 1.0 * boundary * (pivots + boundary))


def _advice(sites: np.ndarray, size: int) -> str:
    count = np.count_nonzero(sites)
    border = f" The {size - count:,} rows after them are a dense border." if size > count else ""
    return (
        "Use a smaller lattice or a narrower stencil, and check that the matrix has the "
        f"lattice's {count:,} sites in C order.{border}"
    )


def _plan(
    tasks: Tasks, work: Callable[[int, int], None], fronts: np.ndarray, root: int, threads: int
) -> int:
    """List the work on a subtree's turns, which touches no other subtree. Return the last task."""
    front, after = fronts[root], []
    first = fronts[front["oldest"]]["first_pivot"]
    if threads > 1 and front["left"] >= 0:
        first, share = front["first_pivot"], (threads + 1) // 2
        after = [_plan(tasks, work, fronts, front[side], share) for side in ("left", "right")]
    return tasks.add(partial(work, first, front["first_pivot"] + front["pivots"]), after)


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


@jit(_nrt=False)
def _trace(
    structure: Structure,
    indptr: np.ndarray,
    indices: np.ndarray,
    places: np.ndarray,
    tallies: np.ndarray,
    taken: np.ndarray,
    earlier: np.ndarray,
    first: int,
    stop: int,
    listing: bool,
) -> None:
    """Count what some turns add to the fronts' boundaries and entries; if `listing`, write it.

    A site is on the boundary of every front between an earlier neighbour's and its own. The sites
    come in the order of elimination, so the lists need no sorting. `places` holds each site's
    turn and front; `tallies` each front's two counts, and the turn after its latest site.
    Unsigned indices spare Numba's test for negative ones.
    """
    fronts, order, sites, links, rows, columns = structure
    for turn in range(first, stop):
        site, count = np.uint32(order[turn]), np.uint32(0)
        for entry in range(np.uint32(indptr[site]), np.uint32(indptr[site + 1])):
            earlier[count] = entry  # with no branch, which could not be predicted
            count = np.uint32(count + (places[np.uint32(indices[entry]), 0] <= turn))
        home = np.uint32(places[site, 1])
        own_column = turn - fronts[home]["first_pivot"]
        tallies[home, 2] = turn + 1
        for entry in earlier[:count]:
            other = np.uint32(indices[entry])
            at = start = np.uint32(places[other, 1])
            while tallies[at, 2] <= turn:
                parent = np.uint32(fronts[at]["parent"])
                if listing:
                    link = np.uint64(fronts[at]["first_link"] + tallies[at, 0])
                    beyond = tallies[parent, 0] - (tallies[parent, 2] > turn)
                    column = own_column if parent == home else fronts[parent]["columns"] + beyond
                    sites[link], links[link] = site, column
                tallies[at, 0] += 1
                tallies[at, 2], at = turn + 1, parent
            if listing:
                front = fronts[start]
                row = front["pivot_strips"] * HEIGHT + tallies[start, 0] - 1
                index = np.uint64(front["first_entry"] + tallies[start, 1])
                rows[index], taken[index] = own_column if start == home else row, entry
                columns[index] = places[other, 0] - front["first_pivot"]
            tallies[start, 1] += 1


@jit(_nrt=False)
def _name_children(fronts: np.ndarray) -> None:
    for index in range(len(fronts)):
        front = fronts[index]
        front["left"], front["right"], front["oldest"] = -1, -1, index
        if index and fronts[index - 1]["parent"] == index:
            front["right"], front["left"] = index - 1, fronts[index - 1]["oldest"] - 1
            front["oldest"] = fronts[front["left"]]["oldest"]


@jit(_nrt=False)
def _stack(fronts: np.ndarray, updates: np.ndarray, inverses: np.ndarray) -> None:
    """Put each front's workspace above all that is alive beside it."""
    for index in range(len(fronts) - 1, -1, -1):
        front = fronts[index]
        if front["left"] >= 0:
            left, right = fronts[front["left"]], fronts[front["right"]]
            left["update"] = front["update"] + updates[index]
            right["update"] = left["update"] + updates[front["left"]]
            left["inverse"] = right["inverse"] = front["inverse"] + inverses[index]
