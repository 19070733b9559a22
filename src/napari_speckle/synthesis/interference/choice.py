"""The choice between waves and a mapped Gaussian field, by the method of simulated moments.

The objective is the squared distance from the frame's summary statistics to a simulation's, in
units of their scatter between tiles: those of the fine texture, and some quantiles of the grey
levels. Models are fitted from the simplest on, until one is as near as chance allows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...images import Array
from ...stats.scores import normal_scores
from ..forward import ForwardModel
from .data import CommonNumbers, SpeckleData, torus_side
from .linear import LinearFitter
from .processed import ProcessedFitter
from .shaping import FLOOR, Shaping, cells_for, rough_shape, waves_of
from .spectra import Shape
from .summary import Summary
from .waves import MOST_COHERENT, MOST_LOOKS

# A squared misfit, in a tile's scatter, is explained if it is within this many times what chance
# gives, and this much more, which the best classifier would turn into 59% of tiles.
CHANCES, SLIGHT = 2.0, 0.2
PLAIN_CHANCES = 4.0  # for a linear model whose looks give the contrast
HISTOGRAM_WEIGHT = 4.0  # the quantiles are few, beside the texture's sixty statistics
FITTED_AWAY = 0.4  # the share of chance's misfit that a processed model's parameters absorb
USUAL_SIDE, USUAL_LOOKS = 256, 4  # of the simulations that show how tiles vary
BLEND = 6.0  # the misfit that an aperture's variation leaves, over that variation, on sector scans
LARGEST_SPREAD = 1e8  # of the grey levels, whose powers simulations hold in single precision

Rival = Callable[[Shape, np.random.Generator], Array]


def choose_model(data: SpeckleData, rival: Rival) -> tuple[ForwardModel | None, str]:
    """The simplest model that explains the frame, or else the nearest, and a sentence on it.

    There is none if the pixels that `rival` draws, from a mapped Gaussian field, do as well.
    """
    if not len(data.corners):
        return None, "Texture: a mapped Gaussian field, since no 32 × 32 part is there to judge by."
    if not 1 / LARGEST_SPREAD < (unit := data.moments[1] ** 0.5) < LARGEST_SPREAD:
        found, reason = choose_model(data.in_unit(unit), lambda *given: rival(*given) / unit)
        return found and found.scaled(unit), f"{reason} Its grey levels are in units of {unit:.3g}."
    final = CommonNumbers(data, torus_side(3 * len(data.ordered), 288, 480), seed=4)
    drawn = rival(final.shape, np.random.default_rng(0))
    contest = _Contest(data, final, drawn)
    gaussian = contest.misfit(drawn)
    tried: list[tuple[float, float, ForwardModel]] = []

    def explained(*others: float) -> bool:
        nearest = min([*others, *(misfit for _, misfit, _ in tried)], default=np.inf)
        return nearest <= CHANCES * contest.chance + SLIGHT

    def enter(model: ForwardModel) -> float:
        misfit = contest.misfit(model.display.coded(final.pixels(model)[None])[0])
        tried.append((misfit + contest.handicap(model), misfit, model))
        return misfit

    for model in contest.linear_models():
        near = enter(model) < PLAIN_CHANCES * contest.chance + SLIGHT
        if explained() or (near and contest.is_plain(model)):
            break
    else:
        fitter = ProcessedFitter(data, contest.fitters[0].shaped, contest.summary)
        if not explained(gaussian):
            enter(fitter.unfiltered(contest.small, contest.large, final))
        if not explained(gaussian):
            enter(fitter.gaussian(final))
        if not explained(gaussian):
            enter(fitter.fit(contest.small, contest.large, final))
    if not tried:
        return None, "Texture: a mapped Gaussian field, which explains it."

    handicapped, misfit, model = min(tried, key=lambda entry: entry[0])
    chosen = model if handicapped < gaussian else None
    return chosen, (
        f"Texture: {chosen.describe() if chosen else 'a mapped Gaussian field'}. In a tile's "
        f"scatter, the summary statistics are off by {misfit**0.5:.1f} with waves and by "
        f"{gaussian**0.5:.1f} with a Gaussian field, where chance gives {contest.chance**0.5:.1f}."
    )


@dataclass(eq=False)
class _Contest:
    """The models that are tried on the data, and the measures that they are judged by."""

    data: SpeckleData
    final: CommonNumbers  # by which each model is judged
    rival: Array  # a simulation from the Gaussian field

    def __post_init__(self) -> None:
        data, pixels = self.data, len(self.data.ordered)
        self.small = CommonNumbers(data, torus_side(pixels / 6, 96, 128), seed=1)
        self.large = CommonNumbers(data, torus_side(2 * pixels, 160, 320), seed=2)
        start = rough_shape(data.periodogram)
        cells = cells_for(waves_of(start), data.frame.shape)
        shaping = Shaping.of(data.periodogram, cells, data.trusted(cells), None, data.doubt**2)
        self.fitters = [LinearFitter(data, shaped) for shaped in shaping.best(start)]
        if data.measured:
            aperture, share = data.measured
            shaped = start | {"coherent": min(share, MOST_COHERENT), "noise": np.log(FLOOR)}
            self.fitters.insert(0, LinearFitter(data, shaped, aperture))
        first, usual = self.fitters[0].start(), CommonNumbers(data, USUAL_SIDE, seed=3)
        assert first.waves
        waves = replace(first.waves, looks=min(first.waves.looks, USUAL_LOOKS))
        samples = (
            first.sensor.noisy(usual.intensity(waves), None, noise=usual.normal),
            self.rival[:USUAL_SIDE, :USUAL_SIDE],
        )
        scores = (usual.ranked(sample) for sample in samples)
        self.summary = Summary.of(data.signature, data.tiles, data.dithered, scores)
        self.chance = self.summary.chance(self.final.side**2) + (BLEND * data.scatter) ** 2

    def linear_models(self) -> Iterator[ForwardModel]:
        """The likeliest first. None is worked out before it is asked for."""
        for dark_is_free in (False, True)[: 1 if self.data.camera else 2]:
            for fitter in [] if self.data.coding else self.fitters:
                yield fitter.fit(self.summary, self.small, self.large, dark_is_free)

    def misfit(self, drawn: Array) -> float:
        """The objective."""
        pixels = self.data.record(drawn)
        texture = self.summary.misfit(normal_scores(pixels)[0])
        histogram = self.fitters[0].greys.histogram(pixels)
        return float(texture @ texture + HISTOGRAM_WEIGHT * histogram @ histogram)

    def handicap(self, model: ForwardModel) -> float:
        """What a model must win by."""
        return FITTED_AWAY * self.chance * (-1 if self.is_plain(model) else 1)

    def is_plain(self, model: ForwardModel) -> bool:
        """Whether its looks give the contrast, so that it has explained more than the texture."""
        unaided = model.waves and model.waves.looks < MOST_LOOKS and not model.sensor.camera.dark
        known = self.data.camera or self.data.aperture
        return model.linear and bool(unaided or known)
