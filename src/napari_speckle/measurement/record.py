"""What is measured along a stack's first axis."""

from dataclasses import dataclass

from ..images import Array
from ..lattice.inference.solution import VELOCITY, Measurement

AXES = ("tyx", "zyx")
QUANTITIES = {
    "tyx": ("correlation_time", "hurst", "static_fraction", *VELOCITY),
    "zyx": ("grain_depth",),
}
SECOND_TIME = ("slow_correlation_time", "slow_share")  # only where the decay has two times


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decorrelation(Measurement):
    """How speckle changes from frame to frame: `values`, `stderr` and `limits`, and their curve.

    Attributes
    ----------
    lags, measured, fitted : array
        In frames or slices; and the speckle's correlation there, and the fitted curve's.
    """

    lags: Array
    measured: Array
    fitted: Array
