"""What a frame shows of its fine texture, and how far a simulation's is from it.

All is measured on normal scores, which no increasing map of the grey levels changes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...images import Array
from ..tiles import FAINT, SIDE, cut, signature

RIDGE = 0.05  # of each statistic's variance: a few dozen tiles do not give their covariance


@dataclass(frozen=True)
class Summary:
    """A frame's mean signature, and the scale on which its tiles vary about it."""

    mean: Array
    whitening: Array
    tiles: float  # how many that do not overlap
    noise: float  # the mean squared length of a new tile's whitened departure
    dithered: Callable[[Array], Array]

    @classmethod
    def of(
        cls,
        own: Array,
        tiles: float,
        dithered: Callable[[Array], Array],
        simulations: Iterable[Array],
    ) -> "Summary":
        """From the frame's signature. The scores of simulations help to tell how tiles vary."""
        groups = [own, *(signature(dithered(cut(scores))) for scores in simulations)]
        departures = np.vstack([each - each.mean(axis=0) for each in groups])
        covariance = departures.T @ departures / (len(departures) - len(groups))
        ridged = covariance + np.diag(RIDGE * np.diag(covariance) + FAINT)
        whitening = np.linalg.inv(np.linalg.cholesky(ridged))
        # The tiles that set the scale lie nearer than new ones will, as in any regression.
        noise = float(np.trace(whitening @ covariance @ whitening.T))
        return cls(
            own.mean(axis=0), whitening, tiles, noise / (1 - noise / len(departures)), dithered
        )

    def misfit(self, scores: Array) -> Array:
        """How a simulation's signature differs, in independent units of a tile's scatter."""
        return self.whitening @ (signature(self.dithered(cut(scores))).mean(axis=0) - self.mean)

    def chance(self, pixels: int) -> float:
        """The squared length that `misfit` has by chance, for this many simulated pixels."""
        return self.noise * (1 / self.tiles + SIDE**2 / pixels)
