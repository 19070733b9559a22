"""An image's spectrum in a few thousand cells: enough to start a fit, and to choose a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...images import Array
from .fields import stretch, symbol

RINGS = 48
LEAST_RING = 12  # frequencies, whose mean is then good to 40%
FLOOR_SHARE = 0.1  # of the frequencies, the highest, in which the spectrum's floor is read


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Sums over the cells of a grid. Only for a turned field are some frequencies negative."""

    vertical: Array
    horizontal: Array
    counts: Array  # how many observations each cell stands for
    power: Array  # their sum of squares

    @cached_property
    def variance(self) -> float:
        """The pixels' variance."""
        return float(self.power.sum() / self.counts.sum())

    @cached_property
    def floor(self) -> float:
        """The level at the highest frequencies, which white noise cannot exceed."""
        _, counts, levels = self.rings(stretch())
        outer = np.cumsum(counts) > (1 - FLOOR_SHARE) * counts.sum()
        return float(np.average(levels[outer], weights=counts[outer]))

    @cached_property
    def moments(self) -> Array:
        """The mean of ωωᵀ under the power that stands above the floor."""
        excess = np.maximum(self.power - self.floor * self.counts, 1e-9 * self.power)
        down, across = self.vertical, self.horizontal
        cross = down @ excess @ across * (down.min() < 0)
        squares = excess.sum(axis=1) @ down**2, excess.sum(axis=0) @ across**2
        least = [(abs(axis[axis != 0]).min() / 2) ** 2 for axis in (down, across)]  # as of stripes
        return np.array([[squares[0], cross], [cross, squares[1]]]) / excess.sum() + np.diag(least)

    def shape(self, oblique: bool) -> tuple[float, ...]:
        """A rough anisotropy and, if it is wanted, an angle: the arguments of `stretch`."""
        if not oblique:
            return (float(np.sqrt(self.moments[0, 0] / self.moments[1, 1])),)
        values, vectors = np.linalg.eigh(self.moments)
        down, across = vectors[:, 0]  # the spectrum is narrowest along the field's length
        return float(np.sqrt(values[1] / values[0])), float(np.degrees(np.arctan2(-down, across)))

    def rings(self, weights: Array) -> tuple[Array, Array, Array]:
        """Rings of like eigenvalues of an H: each one's eigenvalue, count and mean power."""
        values = symbol(weights, self.vertical, self.horizontal).ravel()
        order, total = np.argsort(values), self.counts.sum()
        counts, power = self.counts.ravel()[order], self.power.ravel()[order]
        limits = np.geomspace(min(LEAST_RING, total / 2), total, RINGS)
        limits = LEAST_RING * np.unique(limits // LEAST_RING)[:-1]
        starts = np.unique(np.append(0, np.searchsorted(np.cumsum(counts), limits[limits > 0])))
        sums = np.add.reduceat([counts * values[order], counts, power], starts, axis=1)
        moments, counts, power = sums[:, sums[1] > 0]
        return moments / counts, counts, power / counts

    def correlation(self, power: Array, lags: Array) -> Array:
        """The autocorrelation, on the product of some lags, of this power in each cell."""
        down, across = (np.outer(lags, axis) for axis in (self.vertical, self.horizontal))
        values = np.cos(down) @ power @ np.cos(across).T
        if self.vertical.min() < 0:
            values -= np.sin(down) @ power @ np.sin(across).T
        return values / power.sum()
