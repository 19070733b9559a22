"""Whether the kernels written in LLVM have been given up, and why."""

import warnings

from numba import config

#: Whether Numba compiles nothing, so that kernels run as Python.
INTERPRETED = bool(getattr(config, "DISABLE_JIT", False))

_cause = "NUMBA_DISABLE_JIT is set" if INTERPRETED else None
_announced = False


def cause() -> str | None:
    """Return why this process uses plain kernels, or None if it does not."""
    return _cause


def give_up(error: Exception) -> None:
    """Use plain kernels from now on, because of this error."""
    global _cause
    summary = " ".join(f"{type(error).__name__}: {error}".split())
    _cause = _cause or (
        f"this version of Numba cannot compile the fast ones ({summary:.300}). "
        "Upgrade napari-speckle, or install an earlier Numba"
    )


def announce() -> None:
    """Warn that plain kernels are in use, once."""
    global _announced
    if not _announced:
        _announced = True
        message = f"napari-speckle is using plain kernels, which are much slower, because {_cause}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
