"""Nested dissection of a lattice by straight cuts, which needs no graph partitioner.

A direction d gives each site the level d · (its coordinates). If no entry of the matrix joins
sites more than `reach` levels apart, that many consecutive levels separate the sites below them
from those above. Diagonal cuts count too: for a cross-shaped stencil they enclose a given area
with 0.7 times the sites, which saves nearly half the arithmetic.
"""

import math
from itertools import product

import numpy as np

from ..machine.compiling import inner, jit

LEAF = 32  # sites; a smaller region saves less arithmetic than its bookkeeping costs


def directions(axes: int) -> np.ndarray:
    """Return the directions in which to try cuts: the axes, and then the diagonals."""
    steps = product((1, 0, -1), repeat=axes)
    diagonals = [step for step in steps if step > (0,) * axes and np.count_nonzero(step) > 1]
    return np.vstack([np.eye(axes, dtype=int), *diagonals])


def dissect(
    shape: tuple[int, ...], indptr: np.ndarray, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sites in the order of elimination, and the tree of regions, children first.

    A row of the tree holds where a region's own sites start in that order, how many they are,
    and its parent's row, which for the root is −1.
    """
    sides = [side for side in shape if side > 1] or [1]
    steps, size = directions(len(sides)), len(indptr) - 1
    reach = (steps @ _offsets(sides, indptr, indices)).max(axis=1, initial=0)
    # A diagonal cut is no thinner than those along the axes if the stencil fills its corners.
    useful = reach < np.abs(steps) @ reach[: len(sides)]
    useful[: len(sides)] = True
    coordinates = np.indices(sides, np.int32, sparse=True)
    levels = np.empty((np.count_nonzero(useful), *sides), np.int32)
    for level, step in zip(levels, steps[useful].tolist(), strict=True):
        lines = (line * sign for line, sign in zip(coordinates, step, strict=True))
        level[...] = sum(line - line.min() for line in lines)
    order, regions = np.arange(size, dtype=np.int32), np.empty((2 * size, 3), np.int64)
    count = _split(
        levels.reshape(-1, size),
        np.maximum(reach[useful], 1),
        len(sides) - 1,
        order,
        regions,
        np.empty_like(regions),
        *np.empty((2, size), np.int32),
        np.zeros(sum(sides) + 1, np.int64),
    )
    tree = regions[:count][::-1].copy()
    tree[:-1, 2] = count - 1 - tree[:-1, 2]
    return order, tree


def _offsets(sides: list[int], indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return the different steps from one site to another that the entries make, as columns."""
    # On a lattice of twice the sides, the difference of two sites' numbers tells the step.
    doubled = [2 * side - 1 for side in sides]
    numbers = np.ravel_multi_index(np.indices(sides, sparse=True), doubled).ravel()
    found = np.zeros(math.prod(doubled), bool)
    _mark_differences(numbers, indptr, indices, found)
    return np.unravel_index(np.flatnonzero(found), doubled) - np.subtract(sides, 1)[:, None]


@jit(_nrt=False)
def _mark_differences(
    numbers: np.ndarray, indptr: np.ndarray, indices: np.ndarray, found: np.ndarray
) -> None:
    for site in range(len(numbers)):
        origin = numbers[-1] - numbers[site]
        for entry in range(np.uint32(indptr[site]), np.uint32(indptr[site + 1])):
            found[np.uint64(origin + numbers[np.uint32(indices[entry])])] = True


@inner
def _best_cut(
    levels: np.ndarray, reach: np.ndarray, sites: np.ndarray, counts: np.ndarray
) -> tuple[int, int]:
    """Return the direction and first level of the cut with fewest sites for what it separates.

    The direction is −1 if no cut leaves sites on both sides. `counts` is zero before and after.
    """
    best, direction, start = np.inf, -1, 0
    for k in range(len(reach)):
        low, high = len(counts), 0
        for site in sites:
            level = int(levels[k, np.uint32(site)])
            counts[np.uint32(level)] += 1
            low, high = min(low, level), max(high, level)
        below = inside = 0
        for level in range(low, high + 1):
            inside += counts[level]
            if level - reach[k] >= low:
                below += counts[level - reach[k]]
                inside -= counts[level - reach[k]]
            above = len(sites) - below - inside
            score = (inside + 1) / (below * above) if below and above else np.inf
            if score < best:
                best, direction, start = score, k, level + 1 - reach[k]
        for level in range(low, high + 1):
            counts[level] = 0
    return direction, start


@inner
def _sort_by(keys: np.ndarray, source: np.ndarray, target: np.ndarray, counts: np.ndarray) -> None:
    """Copy sites in the order of their keys, stably. `counts` is zero before and after."""
    low, high = len(counts), 0
    for site in source:
        counts[keys[site] + 1] += 1
        low, high = min(low, keys[site]), max(high, keys[site])
    for key in range(low, high):
        counts[key + 1] += counts[key]
    for site in source:
        target[counts[keys[site]]] = site
        counts[keys[site]] += 1
    for key in range(low, high + 2):
        counts[key] = 0


@jit(_nrt=False)
def _split(
    levels: np.ndarray,
    reach: np.ndarray,
    last_axis: int,
    order: np.ndarray,
    regions: np.ndarray,
    pending: np.ndarray,
    spare: np.ndarray,
    cut: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Rearrange `order`, list the regions with parents first, and return how many there are."""
    pending[0, 0], pending[0, 1], pending[0, 2] = 0, len(order), -1
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        first, stop, parent = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
        sites = order[first:stop]
        k, start = _best_cut(levels, reach, sites, counts) if len(sites) > LEAF else (-1, 0)
        below = above = inside = 0
        if k >= 0:
            for site in sites:
                level = levels[k, np.uint32(site)] - start
                if level < 0:
                    sites[below], below = site, below + 1
                elif level >= reach[k]:
                    spare[above], above = site, above + 1
                else:
                    cut[inside], inside = site, inside + 1
            for index in range(above):
                sites[below + index] = spare[index]
            # Along the cut, so that what touches any smaller region is a few runs of it.
            along = levels[last_axis if k < last_axis else 0]
            _sort_by(along, cut[:inside], sites[below + above :], counts)
            for low, high in ((first, first + below), (first + below, first + below + above)):
                pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = low, high, count
                waiting += 1
        own = first + below + above
        regions[count, 0], regions[count, 1], regions[count, 2] = own, stop - own, parent
        count += 1
    return count
