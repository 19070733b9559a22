"""What a lattice's factor will take, without analysing it."""

from dataclasses import dataclass

import numpy as np

from ....kernels.dissection.analysis import flops
from ....kernels.dissection.ordering import LEAF
from ....kernels.machine.tiles import HEIGHT
from ...models import Lattice
from ..protocol import FLOPS

FRONTS_ALIVE = 10  # of the largest size, during the reverse pass
BYTES_AN_ENTRY = 16  # of the matrix: its place, its cell and its values, for one triangle


@dataclass(frozen=True)
class Sizes:
    """Rough needs of one factorisation."""

    factor: float  # doubles
    seconds: float
    bytes: float  # of the factor and its analysis
    workspace: float  # bytes, for the reverse pass

    @classmethod
    def of(cls, lattice: Lattice) -> "Sizes":
        """Halve an average box until it is a leaf. Diagonal cuts count as thinner straight ones."""
        down, across, *diagonals = lattice.precision.reach([(1, 0), (0, 1), (1, 1), (1, -1)])
        thinning = min(1.5 * max(diagonals) / (down + across), 1)
        reach = np.maximum([down, across], 1.0)
        sides, pieces = np.array(lattice.shape, float), np.ones(2)
        layers = lattice.precision.layers
        factor = work = largest = 0.0
        while True:
            around = sides + 2 * thinning * reach * (1 - 1 / pieces)
            boundary = around.prod() - sides.prod()
            cuts = np.where(sides >= reach + 2, thinning * reach * sides[::-1], np.inf)
            leaf = sides.prod() <= LEAF or cuts.min() == np.inf
            pivots = sides.prod() if leaf else cuts.min()
            pivots, boundary = layers * pivots, layers * boundary
            factor += pieces.prod() * (pivots + HEIGHT / 6) * (pivots / 2 + boundary + HEIGHT)
            work += pieces.prod() * flops(pivots, boundary)
            largest = max(largest, pivots + boundary)
            if leaf:
                break
            axis = cuts.argmin()
            sides[axis], pieces[axis] = (sides[axis] - thinning * reach[axis]) / 2, 2 * pieces[axis]
        entries = thinning**2 * np.prod(2 * reach + 1) * lattice.size * layers**2
        memory = 8 * factor + BYTES_AN_ENTRY * entries
        seconds = work / (2 * FLOPS) + 5e-10 * factor
        return cls(*map(float, (factor, seconds, memory, 8 * FRONTS_ALIVE * largest**2)))
