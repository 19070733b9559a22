"""The form in which a framework is handed a kernel.

A framework needs to know the shape of each result beforehand, may add batch axes to any argument,
and cannot carry an exception out of compiled code.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Call:
    """A function from arrays of known shapes to a tuple of others."""

    function: Callable[..., Sequence[Any]]
    takes: tuple[Shape, ...]
    gives: tuple[Shape, ...]

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Call it on each member of a batch, whose leading axes broadcast. Results are float64.

        A member whose matrix is not positive definite, or that is not finite, gives NaN.
        """
        pairs = list(zip(arrays, self.takes, strict=True))
        batch = np.broadcast_shapes(*(x.shape[: x.ndim - len(core)] for x, core in pairs))
        if not batch:
            return self._one(*arrays)
        members = [np.broadcast_to(x, batch + core) for x, core in pairs]
        results = [np.empty(batch + core) for core in self.gives]
        for index in np.ndindex(batch):
            for result, part in zip(results, self._one(*(x[index] for x in members)), strict=True):
                result[index] = part
        return results

    def _one(self, *arrays: np.ndarray) -> list[np.ndarray]:
        try:
            return [np.asarray(result) for result in self.function(*arrays)]
        except ValueError:  # as LinAlgError is. The shapes were checked, so the values are at fault
            return [np.full(shape, np.nan) for shape in self.gives]


@dataclass(frozen=True)
class Operator:
    """A function with one result, and its reverse pass.

    `backward` takes the arguments, the result and the gradient by it. It gives the gradient by each
    argument.
    """

    forward: Call
    backward: Call

    @classmethod
    def of(
        cls,
        forward: Callable[..., Any],
        backward: Callable[..., Sequence[Any]],
        takes: tuple[Shape, ...],
        gives: Shape,
    ) -> "Operator":
        """Make one from two functions, and the shapes of the first one's arguments and result."""
        return cls(
            Call(lambda *arrays: [forward(*arrays)], takes, (gives,)),
            Call(backward, (*takes, gives, gives), takes),
        )


def check_sides(shape: Shape, size: int) -> None:
    """Refuse a shape that is not that of one right-hand side, or of columns of them."""
    if len(shape) not in (1, 2) or shape[0] != size:
        raise ValueError(
            f"The vectors must have shape ({size},) or ({size}, r), not {shape}. For a batch, use "
            "vmap."
        )
