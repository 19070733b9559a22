"""The fit of a movie or a volume."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...images import Array, check_count
from ...measurement.record import Decorrelation
from ...results import ENDINGS, Estimate
from ...synthesis.motion.movie import Movie
from ...synthesis.simulator import Simulator
from ..result import Fit

TIMES = ("correlation_time", "slow_correlation_time")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StackFit(Fit):
    """A `Fit` with `axes`, whose simulations are movies or volumes.

    Attributes
    ----------
    axes : {"tyx", "zyx"}
    length : int
        The number of frames or slices. `shape` is that of one.
    decorrelation : Decorrelation or None
        The correlation time or the depth, and the curve that gives it. `row` has its numbers.
    frame_time : float or None
    exposure : float
        As given.
    """

    axes: str
    length: int
    decorrelation: Decorrelation | None = None
    frame_time: float | None = None
    exposure: float = 0.0

    @classmethod
    def around(cls, fit: Fit, simulator: Simulator, **rest: Any) -> "StackFit":
        """Add to the fit of a frame, with a simulator of stacks in the place of its own."""
        own: dict[str, Any] = {each.name: getattr(fit, each.name) for each in fields(Fit)}
        own.update(rest, _simulator=simulator)
        return cls(**own)

    def row(self) -> dict[str, Any]:
        """As `Fit.row`. With a `frame_time`, "physical_correlation_time" is in its unit."""
        record: dict[str, Any] = super().row() | {"axes": self.axes, "length": self.length}
        if self.frame_time:
            times = [name + end for name in TIMES for end in ENDINGS if name + end in record]
            record |= {f"physical_{name}": record[name] * self.frame_time for name in times}
            record |= {"frame_time": self.frame_time, "exposure": self.exposure}
        return record

    def simulate(
        self, shape: Any = None, rng: Any = None, *, count: int | None = None, **options: Any
    ) -> Array:
        """Draw a new movie or volume.

        `shape` is (frames, rows, columns); or that of a frame, with `count` frames. By default it
        is the fitted one. The other options are those of `Fit.simulate`. For a long movie, use
        `napari_speckle.batch.simulate_stack`.
        """
        if np.shape(shape) == (3,):
            if count is not None:
                raise ValueError("Give the number of frames once: in shape, or as count.")
            count, shape = check_count(shape[0], "The number of frames"), shape[1:]
        if count is None and np.ndim(options.get("scene", 0)) < 3:
            count = self.length
        return super().simulate(shape, rng, count=count, **options)

    def _judged(self) -> Simulator:
        """A report is of the frame whose look "auto" fitted."""
        movie = self.simulator
        return movie.single if isinstance(movie, Movie) else movie

    def _extent(self) -> list[str]:
        return [f"in a stack of {self.length} {'frames' if self.axes == 'tyx' else 'slices'}"]

    def _along(self) -> dict[str, list[Estimate]]:
        if (found := self.decorrelation) is None:
            return {}
        rows = [found.estimate(name) for name in found.values]
        return {"time_model" if self.axes == "tyx" else "depth_model": rows}

    def _saved_stack(self) -> dict[str, Any]:
        names = "axes", "length", "frame_time", "exposure", "decorrelation"
        motion = self._simulator.motion if isinstance(self._simulator, Movie) else None
        return {name: getattr(self, name) for name in names} | {"motion": motion}
