"""What a fit with `varying` reports: its maps, and their values over the frame or on each class."""

import numpy as np

from ..images import Array
from ..lattice.inference.solution import Solution, unit_of
from ..lattice.inference.uncertainty import NORMAL_95
from ..lattice.inference.variation import Local
from ..lattice.models import Grain, Model
from ..lattice.models.varying import Varying
from ..measurement.grain_maps import local_grain
from ..results import Estimate

BY_CLASS = ("rho", "rho_vertical", "rho_horizontal", "field_variance", "grain_size", "contrast")


def maps(fit: Solution) -> dict[str, Array]:
    """See `Fit.maps`."""
    found = fit.variation.maps(_local(fit), fit.shape) if fit.variation else {}
    if "angle" in found:  # a round grain may point anywhere
        found["angle_stderr"] = np.minimum(found["angle_stderr"], 90 / NORMAL_95)
    return found


def map_names(model: Model) -> list[str]:
    """The keys that `maps` may have for a model with `varying`, known before it is fitted."""
    if isinstance(model, Grain):
        quantities = [*local_grain(np.zeros(4))]
    else:
        quantities = [*model.coefficient_names, "field_variance"]
    return [name + end for name in quantities for end in ("", "_stderr")]


def estimates(fit: Solution, model: str) -> list[Estimate]:
    """Each ρ where the maps have their means; and the leading quantities of each class."""
    assert fit.variation
    typical = fit.variation.typical(_local(fit)) if isinstance(fit.model, Varying) else ()
    found = [Estimate(*each, model) for each in typical if each[0] not in fit.params]
    unit = fit.grain.unit if fit.grain else ""
    for label, own in fit.variation.by_class(_local(fit)).items():
        found += [
            Estimate(f"{name}_label_{label}", value, error, model, unit=unit_of(name, unit))
            for name, value, error in own
            if name in BY_CLASS
        ]
    return found


def _local(fit: Solution) -> Local:
    return fit.model.local if isinstance(fit.model, Varying) else local_grain
