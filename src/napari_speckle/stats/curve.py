"""A statistic as a function of lag."""

from dataclasses import dataclass

from ..images import Array


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A statistic at increasing lags, from 0.

    Attributes
    ----------
    name : str
    lags : array
        Distances or delays, in the units of the `spacing` or `frame_time` given.
    values : array
        NaN at a lag with no pairs.
    pairs : array
        How many pairs of observed pixels each value averages.
    """

    name: str
    lags: Array
    values: Array
    pairs: Array

    def __repr__(self) -> str:
        shown = ", ".join(f"{value:.4g}" for value in self.values[:4])
        more = ", …" if len(self.values) > 4 else ""
        return f"Curve({self.name}, lags 0 to {self.lags[-1]:g}: {shown}{more})"
