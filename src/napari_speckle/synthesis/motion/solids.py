"""Exact draws of an autoregression in a volume."""

from dataclasses import dataclass

import numpy as np

from ...images import Array
from ...lattice.engines.sampling import check_stack_size
from ...lattice.engines.solid import transformed
from ...lattice.engines.spectral.basis import Basis
from ...lattice.models.solid import Solid
from ..simulator import Simulator


@dataclass(frozen=True, eq=False)
class Slices(Simulator):
    """A simulator whose stacks are whole volumes of a `Solid` model."""

    def _even(
        self,
        shape: tuple[int, ...],
        count: int,
        rng: np.random.Generator,
        trended: bool,
        light: Array | None = None,
    ) -> Array:
        check_stack_size(count, shape)
        model, basis, sides = self.model, Basis(self.model.edges), (count, *shape)
        assert isinstance(model, Solid)
        theta = np.array([self.params[name] for name in model.coefficient_names])
        symbol = model.symbol(theta, *map(basis.frequencies, sides))
        variance = self.params["field_variance"] * symbol**-model.power
        variance += self.params.get("noise_variance", 0.0)
        spectrum = np.sqrt(variance) * rng.standard_normal(sides)
        return self.trend.mean() + transformed(basis, spectrum, inverse=True)
