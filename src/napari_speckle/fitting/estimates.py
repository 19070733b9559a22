"""The numbers that a fit reports, each under the model that it belongs to."""

from collections.abc import Callable, Sequence
from itertools import chain

from ..lattice.inference.solution import GRAIN_ORDER, Solution
from ..lattice.models import Grain
from ..results import Estimate
from ..synthesis.forward import ForwardModel
from . import maps, tables

#: Estimates, under the name of the column that names their model.
Groups = dict[str, list[Estimate]]


def grouped(
    solution: Solution,
    forward: ForwardModel,
    binning: int,
    robust: Callable[[], dict[str, float]],
    earlier: Sequence[Estimate],
) -> Groups:
    """The estimates of a frame: of its grain, its lattice model and any maps.

    Parameters
    ----------
    solution, forward, binning
        The fit's parts.
    robust : callable
        Gives the robust errors, which take time, and so are asked for only if they are listed.
    earlier : sequence of Estimate
        Of the second lattice model that an older "auto" held.
    """
    scene, model = tables.scene_columns(forward), solution.model
    groups: Groups = {}
    if grain := solution.grain:
        remark = tables.after(scene, measured=True)
        column = "model" if isinstance(model, Grain) else "grain_model"
        groups[column] = [grain.estimate(name, remark) for name in GRAIN_ORDER]
    if earlier:
        groups["rho_model"] = [*earlier]
    if not isinstance(model, Grain):
        scores = " on Gaussianised pixels" if forward.gaussianised else ""
        label = tables.label(model, solution.method) + scores + tables.after(scene)
        listed = (tables.is_brief(model) or solution.variation) and not earlier
        errors = robust() if listed else {}
        groups["model"] = tables.parameters(solution, label, errors)
        groups["model"] += tables.derived(solution, label, errors, None if scores else binning)
    if solution.variation and (mapped := maps.estimates(solution, groups["model"][0].model)):
        groups = groups | {"map_model": mapped} if grain else {"map_model": mapped} | groups
    return groups


def flattened(groups: Groups) -> list[Estimate]:
    """The estimates of every group, in order."""
    return [*chain.from_iterable(groups.values())]
