"""Which engine to run: what each can do, and what it would cost in time and memory."""

import math
from dataclasses import dataclass

from ..images import check_choice
from .cholesky.engine import BandEngine
from .cholesky.factor import SEGMENT_BYTES
from .iterative.engine import IterativeEngine
from .observations import Observations
from .protocol import LatticeEngine
from .spectral.engine import SpectralEngine

ENGINES = ("auto", "band", "spectral", "iterative")
MEMORY_LIMIT = 4e9  # bytes
# An exact engine is taken unless it needs more than this many seconds for a Newton step and is
# also several times slower than the iterative one.
PATIENCE, EXACTNESS_IS_WORTH = 4.0, 3.0
FLOPS = 6e10


@dataclass(frozen=True)
class Cost:
    """Rough needs of one evaluation with second derivatives."""

    seconds: float
    bytes: float


def costs(data: Observations, optimizer: str = "auto") -> dict[str, Cost]:
    """The cost of each engine that can fit these data."""
    lattice, gaps = data.lattice, data.missing
    sites, width, columns = lattice.size, lattice.bandwidth + 1, data.effects.design.width
    count = lattice.coefficient_count + lattice.model.noise

    factors = 1 if lattice.is_spectral else 2
    band = 8.0 * sites * width
    stretch = min((count + 2) * band, max(SEGMENT_BYTES, 24.0 * (count + 2) * width**2))
    nonzeros = 5 if lattice.is_graph else lattice.model.operators.weights.any(axis=0).sum() + 1
    vectors = 8.0 * sites * ((columns + 1) * (6 * count + 6) + 6 * nonzeros * (count + 2))
    memory = band * (factors + 4 * (optimizer == "fisher")) + 1.3 * stretch + vectors
    flops = sites * width * (width * factors * (4 + 4 * count) + 4 * (columns + 1) * (count + 1))
    result = {"band": Cost(flops / FLOPS + 3e-3 + 1e-7 * sites * count**2, memory)}

    if lattice.is_spectral:
        order = gaps + columns
        seconds = 1e-3 + 2e-8 * sites + (2 * count + 1) * order**3 / FLOPS + 1e-8 * count * order**2
        memory = 8.0 * ((3 * count + 6) * order**2 + 6 * sites)
        if gaps:  # X is then formed, and gathered around every missing pixel
            seconds += 1e-6 * gaps * (columns + 1) * max(lattice.model.operators.reach) ** 2
            memory += 16.0 * sites * (columns + 1)
        result["spectral"] = Cost(seconds, memory)
        if gaps:
            result["iterative"] = Cost(0.02 + 4e-6 * sites, 8.0 * (30 * sites + 3 * columns**2))
    return result


def choose_engine(
    data: Observations,
    engine: str,
    memory_limit: float,
    optimizer: str = "auto",
    patience: float = PATIENCE,
) -> str:
    """Name the engine to use, or refuse before anything large is allocated."""
    check_choice(engine, "engine", ENGINES)
    if not memory_limit > 0:
        raise ValueError(f"memory_limit must be a positive number of bytes, not {memory_limit!r}.")
    options = costs(data, optimizer)
    if engine in ("spectral", "iterative") and not data.lattice.is_spectral:
        raise ValueError(
            f"The {engine} engine cannot fit {data.lattice.model!r}: it needs a stencil that is "
            "symmetric in each axis, with reflected edges if it reaches past one pixel. "
            'Use engine="band".'
        )
    if engine == "iterative" and not data.missing:
        raise ValueError('No pixel is missing, so there is nothing to iterate: use engine="auto".')
    if optimizer != "auto" and engine == "iterative":
        raise ValueError('The iterative engine has its own optimiser: leave optimizer="auto".')
    if patience == math.inf or optimizer != "auto":
        options.pop("iterative", None)
    if engine != "auto":
        options = {engine: options[engine]}
    elif "spectral" in options and not data.missing:
        del options["band"]

    # Memory that merely grows with the image is the user's own affair.
    allowance = {name: (name != "band") * 240.0 * data.lattice.size for name in options}
    possible = {n: c for n, c in options.items() if c.bytes <= memory_limit + allowance[n]}
    if not possible:
        name = min(options, key=lambda name: options[name].bytes)
        other = ""
        if data.lattice.is_spectral and data.missing:
            other = ' Or accept an approximate result from engine="iterative", which needs little.'
        elif data.lattice.is_spectral and name == "band":
            other = ' Or use engine="spectral", which is as exact and needs little.'
        raise ValueError(
            f"The {name} engine would need about {options[name].bytes / 1e9:.3g} GB of memory, "
            f"over the limit of {memory_limit / 1e9:.3g} GB. Crop the image, use binning, or "
            f"raise memory_limit.{other}"
        )

    def burden(name: str) -> float:
        seconds = possible[name].seconds
        return max(patience, EXACTNESS_IS_WORTH * seconds) if name == "iterative" else seconds

    return min(possible, key=burden)


def make_engine(name: str, data: Observations) -> LatticeEngine:
    """Build the engine of this name."""
    if name == "band":
        return BandEngine(data)
    return SpectralEngine(data) if name == "spectral" else IterativeEngine(data)
