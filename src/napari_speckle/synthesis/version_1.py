"""How fits saved in format version 1 draw their normal scores, whose statistics they keep."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..images import Array
from ..lattice.engines.sampling import stationary_fields
from ..lattice.models import Lattice, Model
from .fields import standardised

WINDOW_MARGINS = 4


@dataclass(frozen=True)
class Texture:
    """The scores of |g₁ + ig₂ + c|, for two draws g of the model. The ratio is |c|² / E|g|²."""

    coherent_ratio: float

    def scores(self, real: Array, imaginary: Array) -> Array:
        """Standard normal scores from two fields of unit variance."""
        modulus = np.sqrt((real + np.sqrt(2 * self.coherent_ratio)) ** 2 + imaginary**2)
        return np.interp(modulus, *self._table)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        centre = np.sqrt(2 * self.coherent_ratio)
        moduli = np.geomspace(1e-3, 1, 200, endpoint=False) * 0.5
        moduli = np.append(moduli, np.linspace(0.5, centre + 6, 400))
        below = special.chndtr(moduli**2, 2, centre**2)
        return moduli, special.ndtri(below.clip(1e-10, 1 - 1e-10))


def standardised_fields(
    model: Model,
    psi: Array,
    texture: Texture | None,
    shape: tuple[int, ...],
    fitted: tuple[int, ...],
    margin: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Crops of windows like the `fitted` frame, each scaled to mean 0 and variance 1."""
    sides = np.maximum(shape, np.minimum(fitted, WINDOW_MARGINS * margin)).tolist()
    fields = stationary_fields(Lattice(model, tuple(sides)), psi, rng, margin)
    while True:
        window = standardised(next(fields))
        if texture:
            window = standardised(texture.scores(window, standardised(next(fields))))
        yield window[: shape[0], : shape[1]]
