"""Giving a fit's draws the histogram of its image."""

from dataclasses import replace

import numpy as np

from ..images import Array
from ..lattice.engines.coarse import periodogram
from ..lattice.inference.problem import Problem
from ..scenes.backgrounds import clipped_ends
from .forward import ForwardModel
from .intensity import IntensityLaw, fit_law
from .simulator import Simulator
from .translation import Translation


def with_law(forward: ForwardModel, law: IntensityLaw, frame: Array) -> ForwardModel:
    """Add a law, and the range of the detector that recorded the frame."""
    values = frame[~np.isnan(frame)]
    low = values.min()
    display = replace(forward.display, limits=(0.0, np.inf) if low >= 0 else None)
    if law.name == "empirical":  # keep what the detector did, whatever the light does
        floor, ceiling = clipped_ends(values)
        limits = max(floor, float(min(low, 0))), ceiling
        whole_numbers = np.array_equal(values, np.rint(values))
        display = replace(display, limits=limits, whole_numbers=whole_numbers)
    return replace(forward, law=law, display=display)


def translated(simulator: Simulator, problem: Problem, held: bool, ranked: bool) -> Simulator:
    """Have a model of the intensities drawn through their law.

    If its noise was `held` above what they show, draws have only that.
    """
    noise = periodogram(problem.cropped.data, turned=False).floor if held else None
    forward = replace(simulator.forward, translation=Translation(ranked, noise))
    return replace(simulator, forward=forward)


def with_histogram(simulator: Simulator, problem: Problem, held: bool, frame: Array) -> Simulator:
    """Have every draw take the histogram of the fitted pixels, about any trend."""
    data, pixels = problem.data, frame
    if simulator.forward.lighting or data.effects.design.width > 1:
        pixels = np.where(data.observed, data.residual + data.trend_image().mean(), np.nan)
    law = fit_law(pixels, "empirical")[1]
    simulator = replace(simulator, forward=with_law(simulator.forward, law, frame))
    return translated(simulator, problem, held, ranked=True)
