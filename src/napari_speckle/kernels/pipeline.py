"""Running the panels of a band algorithm on several threads, as a wavefront.

Threads draw panels in order, by ticket. One rule covers every dependency: a panel may work on a
strip once the panel before it is past that strip. So panels finish in order, and the slow step
on the diagonal of one overlaps the products of the next, which is look-ahead.

Any number of threads can join or leave between panels, and the result is the same to the last
bit. When a thread stalls, another has lost its core. The extra threads then rest, since on a
crowded machine one thread is faster than several that wait for each other.
"""

import threading
import time
from collections.abc import Callable

import numpy as np

from .config import inner, jit
from .machine import LINE, atomic_increment, atomic_load, atomic_store, pause, sleep
from .threads import thread_count

# The shared counters, each on a cache line of its own. A ring of progress marks ends the array.
_TICKET, _CROWDED, _FAILURE, _MARKS = (line * LINE for line in range(4))
_RING = 64

#: The progress of a panel that is complete. A mark is ``ticket * 2 * FINISHED + progress``.
FINISHED = 1 << 31
#: What `wait` returns once some panel has failed.
ABANDONED = -1

_FLOPS_PER_THREAD = 5e7  # a millisecond or so: several times the cost of starting one
_SPINS = 10_000  # a few hundred microseconds: longer than a page fault, shorter than a time slice
_NAP_MICROSECONDS = 50
_GOOD_SPELL, _FIRST_REST, _LONGEST_REST = 0.005, 0.001, 0.064  # seconds


@jit
def new_counters() -> np.ndarray:
    """Return the state that the threads of one call share."""
    return np.zeros(_MARKS + _RING * LINE, np.int64)


@inner
def take_ticket(counters: np.ndarray, panels: int, extra: bool) -> int:
    """Return the next panel's ticket, or -1 if this thread should leave."""
    if atomic_load(counters, _FAILURE) or (extra and atomic_load(counters, _CROWDED)):
        return -1
    ticket = atomic_increment(counters, _TICKET)
    return ticket if ticket < panels else -1


@inner
def publish(counters: np.ndarray, ticket: int, progress: int) -> None:
    """Announce how many rows, counted from where the sweep began, a panel is past."""
    atomic_store(counters, _MARKS + ticket % _RING * LINE, ticket * 2 * FINISHED + progress)


@inner
def wait(counters: np.ndarray, ticket: int, needed: int) -> int:
    """Wait until the panel before has published `needed` or more, and return its progress."""
    if ticket == 0:
        return FINISHED
    before, spins = ticket - 1, 0
    while True:
        progress = atomic_load(counters, _MARKS + before % _RING * LINE) - before * 2 * FINISHED
        if progress >= needed:
            return progress
        if atomic_load(counters, _FAILURE):
            return ABANDONED
        spins += 1
        if spins < _SPINS:
            pause()
        else:
            atomic_store(counters, _CROWDED, 1)
            sleep(_NAP_MICROSECONDS)


@inner
def fail(counters: np.ndarray, row: int) -> None:
    """Stop every thread, because of this row."""
    atomic_store(counters, _FAILURE, row + 1)


@jit
def failed_row(counters: np.ndarray) -> int:
    """Return the row given to `fail`, or -1."""
    return counters[_FAILURE] - 1


def threads_for(flops: float, parts: int) -> int:
    """Return how many threads to give to work that can keep at most `parts` of them busy."""
    return max(min(thread_count(), parts, int(flops / _FLOPS_PER_THREAD), _RING - 1), 1)


def run(sweep: Callable[..., None], arguments: tuple, threads: int) -> int:
    """Call ``sweep(*arguments, counters, thread)`` on each thread, and return `failed_row`."""
    counters = new_counters()
    if threads == 1:
        sweep(*arguments, counters, 0)
        return failed_row(counters)
    done = threading.Event()

    def assist(thread: int) -> None:
        rest = 0.0
        while True:
            start = time.perf_counter()
            sweep(*arguments, counters, thread)
            if not counters[_CROWDED]:
                return
            # One stall in a long spell is chance. Rest only if they come thick and fast.
            went_well = time.perf_counter() - start > _GOOD_SPELL
            rest = 0.0 if went_well else min(max(2 * rest, _FIRST_REST), _LONGEST_REST)
            if done.wait(rest):
                return
            counters[_CROWDED] = 0

    extras = [threading.Thread(target=assist, args=(thread,)) for thread in range(1, threads)]
    try:
        for extra in extras:
            extra.start()
        sweep(*arguments, counters, 0)
    finally:
        done.set()
        for extra in extras:
            if extra.ident is not None:
                extra.join()
    return failed_row(counters)
