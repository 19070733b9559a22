"""Progress reports from long computations, and cancellation through them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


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
    if (listener := _listener.get()) is not None:
        listener(message, fraction)
