"""Progress reports from long computations, and cancellation through them."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

Listener = Callable[[str, float | None], None]

# Seconds from which reports give the expected time, and from which there is a warning too.
NOTICEABLE, SLOW = 15.0, 45.0

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_wait: ContextVar["_Wait | None"] = ContextVar("wait", default=None)


class Cancelled(Exception):
    """Raised by a listener to stop the computation that reports to it."""


@contextmanager
def reporting(listener: Listener | None) -> Iterator[None]:
    """Send this thread's reports, inside the block, to ``listener(message, fraction_done)``.

    The fraction is None where the total is not known. The listener may raise `Cancelled`.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(message: str, fraction: float | None = None) -> None:
    """Tell the listener, if there is one, what is being done."""
    if (wait := _wait.get()) is not None:
        message += wait.note()
    if (listener := _listener.get()) is not None:
        listener(message, fraction)


@contextmanager
def expecting(seconds: float, advice: str) -> Iterator[None]:
    """Add the expected time and some advice to the block's reports, if it is or turns out long.

    A slow block also warns, once, since nobody may be listening. An enclosing block takes over.
    """
    token = _wait.set(_wait.get() or _Wait(seconds, advice, time.monotonic()))
    try:
        if seconds >= NOTICEABLE:
            report("Starting")
        yield
    finally:
        _wait.reset(token)


@dataclass
class _Wait:
    expected: float
    advice: str
    start: float
    warned: bool = False

    def note(self) -> str:
        elapsed = time.monotonic() - self.start
        if (longest := max(elapsed, self.expected)) < NOTICEABLE:
            return ""
        text = f"This should take about {_duration(self.expected)}. {self.advice}"
        if elapsed > self.expected:
            text = f"This has taken {_duration(elapsed)}, more than expected. {self.advice}"
        if longest >= SLOW and not self.warned:
            self.warned = True
            warnings.warn(text, stacklevel=3)
        return f". {text}"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{5 * round(seconds / 5)} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.0f} hours"
