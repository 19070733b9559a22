"""Run the named benchmarks, or all: ``python -m benchmarks [name ...]``."""

import subprocess
import sys

from . import chosen

NAMES = (
    "kernels",
    "dissection",
    "operators",
    "fits",
    "default",
    "masks",
    "startup",
    "reading",
    "stats",
    "batch",
    "grains",
    "varying",
    "movies",
    "scenes",
    "cameras",
    "repairs",
    "displays",
    "fidelity",
    "texture",
    "forward",
    "peers",
)


def main(names: list[str]) -> int:
    """Run each in a process of its own, so that none inherits another's threads or memory."""
    failures = 0
    for name in chosen(names, NAMES):
        print(f"\n== {name}", flush=True)
        failures += subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
