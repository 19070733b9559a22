"""Speed, memory and fidelity, as ratios to a peer in the same run: ``python -m benchmarks``."""

from collections.abc import Collection
from pathlib import Path

#: The real images, which are not ours to distribute and may be absent.
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BARE = {"illumination": "none", "repair": False}  # a `Grain` with its estimator alone


def chosen(names: list[str], known: Collection[str]) -> list[str]:
    """Return the names given on a command line, or all. An unknown one ends the run."""
    if unknown := [name for name in names if name not in known]:
        raise SystemExit(f"There is no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return names or list(known)
