"""``fit(image, "auto")``: the model whose simulations best pass for the image.

A lattice model is fitted first. Waves through an aperture, which may vary over the frame, then take
its place in simulations if they have more of the image's fine texture.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..images import Array
from ..images.frames import computed
from ..lattice.models import Grain
from ..notes import Note
from ..progress import report, reporting
from ..scenes.local import extend
from ..synthesis.fidelity import assess
from ..synthesis.histograms import translated
from ..synthesis.intensity import fit_law
from ..synthesis.interference.choice import choose_model
from ..synthesis.interference.coding import find_coding
from ..synthesis.interference.data import SpeckleData
from ..synthesis.interference.mapping import Zones
from ..synthesis.interference.mosaic import ApertureMap
from ..synthesis.interference.sensor import DARKEST
from ..synthesis.simulator import Simulator
from .choice import fit_lattice, remarks
from .options import Options
from .preparation import Stages
from .result import Fit

MAPPED_PIXELS = 2**19  # simulated for each trial of an aperture's map
# The scatter of the aperture from which only the frame's typical part is fitted. Real OCT has up to
# 0.18, and simulates better from all its pixels; sector scans have 0.3 or more.
VARIED = 0.25
STORAGE = "limits", "whole_numbers", "dtype"  # of a display: these stay as the source had them
DIM = 0.01  # of the usual light, below which all is noise
MAPPED = Note.info("simulation", "Aperture: it varies over the frame, and is mapped.")


def fit_automatically(stages: Stages, options: Options, repaired: Stages | None = None) -> Fit:
    """Fit the lattice model, try waves in its place, check the draws, and measure the grain.

    Draws imitate `stages`. The grain is that of the `repaired` frame, if there is one.
    """
    report("Fitting the lattice model")
    lattice = replace(options, model=None, hurried=True)
    problem, solution, lattice = fit_lattice(stages.observations(stages.flattened), lattice)
    choices = remarks(solution, lattice)
    # No noise is the usual estimate here, and says nothing of the sensor's.
    warnings = [note for note in solution.warnings if note.figures.get("name") != "noise_variance"]
    solution = replace(solution, warnings=warnings)
    simulator = stages.simulator(solution)
    if stages.forward.law:
        gaussian = translated(simulator, problem, lattice.holds_noise(problem), ranked=False)
        simulator, notes = _imitate(gaussian, stages)
        choices += notes
    fidelity = assess(simulator, stages.frame.copy(), stages.quiet, None, 0)
    solution = (repaired or stages).measured(solution, Grain())
    return stages.result(solution, simulator, problem, fidelity, choices)


def _imitate(gaussian: Simulator, stages: Stages) -> tuple[Simulator, list[Note]]:
    """Simulate in nature's order, unless the mapped Gaussian field has the fine texture as well."""
    data, forward = _data(stages), gaussian.forward
    # Complex pixels show the one aperture that made them all.
    zones = None if data.measured else Zones.if_unlike(data.scores, data.doubt)
    whole = cache(partial(choose_model, data, gaussian.even_frame))
    # A linear sensor's noise makes the dark parts rougher, and its simulations have that already.
    dimness = None if data.light is None else 1 / data.light.clip(DIM)
    if zones and dimness is not None and not Zones.if_unlike(data.scores, data.doubt, dimness):
        zones = None if (model := whole().model) and model.linear else zones
    if zones and zones.scatter > VARIED:
        chosen = choose_model(_typical(data, zones), gaussian.even_frame)
    else:
        chosen = whole()
    if model := chosen.model:
        stored = {name: getattr(forward.display, name) for name in STORAGE}
        display = replace(model.display, **stored)
        forward = replace(forward, waves=model.waves, sensor=model.sensor, display=display)
    simulator = replace(gaussian, forward=forward)
    notes = [Note.info("simulation", chosen.reason)]
    if not zones:
        return simulator, notes
    count = int(np.clip(MAPPED_PIXELS // stages.frame.size, 1, 4))

    @reporting(None)
    def draw(stretches: ApertureMap, seed: int) -> Array:
        return simulator.mapped(stretches).simulate(None, seed, count, True, float)

    stretches = replace(zones, scores=stages.modelled).fit(stages.frame, draw)
    return simulator.mapped(stretches), [*notes, MAPPED]


def _typical(data: SpeckleData, zones: Zones) -> SpeckleData:
    """The part of a frame whose speckle is of its middle kind."""
    typical = np.where(zones.typical(), data.frame, np.nan)
    scores, law, _ = fit_law(typical, data.law.name)
    return replace(data, frame=typical, scores=scores, law=law, scatter=zones.scatter)


def _data(stages: Stages) -> SpeckleData:
    """Gather what is known of a frame's evenly lit speckle, for the choice of its waves."""
    forward, speckle, waves = stages.forward, stages.imitated, None
    assert forward.law and stages.imitated_scores is not None
    if stages.binning == 1 and np.iscomplexobj(image := stages.source.original):
        waves = np.asarray(computed(image))
        waves = waves.reshape(speckle.shape) if waves.size == speckle.size else None
    known = speckle, stages.imitated_scores, forward.law, find_coding(stages.frame)
    if not (scene := forward.lighting):
        return SpeckleData(
            *known,
            stages.camera,
            waves,
            record=forward.display.recorded,
            rounding=forward.display.whole_numbers / 12,
        )
    if waves is not None:
        waves = waves / np.sqrt(np.maximum(scene.light(scene.shape), DARKEST))
    light = scene.plain_light(scene.shape)
    if scene.relief:  # as it is where there is speckle to see
        light = extend(
            np.where(np.isnan(speckle), np.nan, scene.affine(scene.shape)[0]).astype(np.float32)
        )
    doubt = scene.doubt(~np.isnan(speckle))
    return SpeckleData(*known, scene.camera, waves, light=light, whole=stages.modelled, doubt=doubt)
