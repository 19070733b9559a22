"""The choice, by a frame's fine texture, between a chain and a mapped Gaussian field."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...images import Array
from ...stats.correlation import correlate
from ...stats.scores import normal_scores
from .chain import Chain
from .evidence import Evidence
from .linear import HOPELESS, LinearFitter
from .processed import ProcessedFitter
from .shaping import FLOOR, Shaping, cells_for, rough_shape, waves_of
from .spectra import Shape
from .subject import Subject, Trial, trial_side
from .waves import MOST_COHERENT, MOST_LOOKS

# A squared misfit, in a tile's scatter, is explained if it is within this many times what chance
# gives, and this much more, which the best classifier would turn into 59% of tiles.
CHANCES, SLIGHT = 2.0, 0.2
PLAIN_CHANCES = 4.0  # for a linear chain whose looks give the contrast
DOUBTFUL = 1.0  # beyond chance: a linear chain that is so far off waits for the others
FITTED_AWAY = 0.4  # the share of chance's misfit that a processed chain's parameters absorb
USUAL_SIDE, USUAL_LOOKS = 256, 4  # of the simulations that show how tiles vary
LARGEST_SPREAD = 1e8  # of the grey levels, whose powers the trials hold in single precision
NEAR_LAG = 5
CORRELATION_CHANCE, CORRELATION_SLACK = 4.5, (0.05, 0.068)  # standard errors, within these

Rival = Callable[[Shape, np.random.Generator], Array]


def choose_chain(subject: Subject, rival: Rival) -> tuple[Chain | None, str]:
    """The simplest chain that explains the frame, or else the nearest, and a sentence on it.

    There is none if the pixels that `rival` draws, from a mapped Gaussian field, do as well.
    """
    if not len(subject.corners):
        return None, "Texture: a mapped Gaussian field, since no 32 × 32 part is there to judge by."
    if not 1 / LARGEST_SPREAD < (unit := subject.moments[1] ** 0.5) < LARGEST_SPREAD:
        found, reason = choose_chain(subject.in_unit(unit), lambda *given: rival(*given) / unit)
        return found and found.scaled(unit), f"{reason} Its grey levels are in units of {unit:.3g}."
    final = Trial(subject, trial_side(3 * len(subject.ordered), 288, 480), seed=4)
    drawn = rival(final.shape, np.random.default_rng(0))
    contest = _Contest(subject, final, drawn)
    gaussian = contest.misfit(drawn)
    allowed = max(contest.allowed_error, contest.correlation_error(drawn) + 0.01)
    tried: list[tuple[float, float, Chain]] = []

    def explained(*others: float) -> bool:
        nearest = min([*others, *(misfit for _, misfit, _ in tried)], default=np.inf)
        return nearest <= CHANCES * contest.chance + SLIGHT

    def enter(chain: Chain) -> float:
        if contest.correlation_error(drawn := contest.draw(chain)) > allowed:
            return np.inf
        misfit = contest.misfit(drawn)
        tried.append((misfit + contest.handicap(chain), misfit, chain))
        return misfit

    for chain in contest.linear_chains():
        near = enter(chain) < PLAIN_CHANCES * contest.chance + SLIGHT
        if explained() or (near and contest.is_plain(chain)):
            break
    else:
        fitter = ProcessedFitter(subject, contest.fitters[0].shaped, contest.evidence)
        if not explained(gaussian):
            enter(fitter.gaussian(final))
        if not explained(gaussian):
            enter(fitter.fit(contest.small, contest.large, final))
    if not tried:
        return None, "Texture: a mapped Gaussian field, since no waves that were tried do as well."

    handicapped, misfit, chain = min(tried, key=lambda entry: entry[0])
    chosen = chain if handicapped < gaussian else None
    return chosen, (
        f"Texture: {chosen.describe() if chosen else 'a mapped Gaussian field'}. In a tile's "
        f"scatter, the fine texture is off by {misfit**0.5:.1f} with waves and by "
        f"{gaussian**0.5:.1f} with a Gaussian field, where chance gives {contest.chance**0.5:.1f}."
    )


@dataclass(eq=False)
class _Contest:
    """The chains that are tried on a subject, and the measures that they are judged by."""

    subject: Subject
    final: Trial  # which completes each chain, and judges it
    rival: Array  # a simulation from the Gaussian field

    def __post_init__(self) -> None:
        subject, pixels = self.subject, len(self.subject.ordered)
        self.small = Trial(subject, trial_side(pixels / 6, 96, 128), seed=1)
        self.large = Trial(subject, trial_side(2 * pixels, 160, 320), seed=2)
        start = rough_shape(subject.periodogram)
        cells = cells_for(waves_of(start), subject.frame.shape)
        shaping = Shaping.of(subject.periodogram, cells, subject.trusted(cells), None)
        self.fitters = [LinearFitter(subject, shaped) for shaped in shaping.best(start)]
        if subject.measured:
            aperture, share = subject.measured
            shaped = start | {"coherent": min(share, MOST_COHERENT), "noise": np.log(FLOOR)}
            self.fitters.insert(0, LinearFitter(subject, shaped, aperture))
        first, usual = self.fitters[0].start(), Trial(subject, USUAL_SIDE, seed=3)
        waves = replace(first.waves, looks=min(first.waves.looks, USUAL_LOOKS))
        samples = (
            first.noisy(usual.intensity(waves), usual.normal),
            self.rival[:USUAL_SIDE, :USUAL_SIDE],
        )
        scores = (usual.ranked(sample) for sample in samples)
        self.evidence = Evidence.of(subject.signature, subject.tiles, scores)
        self.chance = self.evidence.chance(self.final.side**2)
        error = np.sqrt(np.nansum(self._correlation**2) / pixels)  # Bartlett's, at a far lag
        self.allowed_error = float(np.clip(CORRELATION_CHANCE * error, *CORRELATION_SLACK))

    def linear_chains(self) -> Iterator[Chain]:
        """The likeliest first. None is worked out before it is asked for."""
        fitters = [] if self.subject.coding else self.fitters
        for dark_is_free in (False, True)[: 1 if self.subject.camera else 2]:
            doubtful = []
            for fitter in fitters:
                chain, misfit = fitter.fit(self.evidence, self.small, self.large, dark_is_free)
                if misfit < DOUBTFUL + CHANCES * self.chance:
                    yield fitter.toned(chain, self.final)
                elif misfit < HOPELESS + CHANCES * self.chance:
                    doubtful.append((misfit, fitter, chain))
            for _, fitter, chain in sorted(doubtful, key=lambda entry: entry[0]):
                yield fitter.toned(chain, self.final)

    def draw(self, chain: Chain) -> Array:
        """Pixels from the final trial's waves, with new noise."""
        rng = np.random.default_rng(0)
        drawn = chain.record(self.final.intensity(chain.waves), rng, self.final.light)
        return chain.coding(drawn) if chain.coding else drawn

    def misfit(self, drawn: Array) -> float:
        """The squared distance of the fine texture."""
        scores = normal_scores(self.subject.record(drawn))[0]
        return float(np.sum(self.evidence.misfit(scores) ** 2))

    def handicap(self, chain: Chain) -> float:
        """What a chain must win by."""
        return FITTED_AWAY * self.chance * (-1 if self.is_plain(chain) else 1)

    def is_plain(self, chain: Chain) -> bool:
        """Whether its looks give the contrast, so that it has explained more than the texture."""
        unaided = chain.waves.looks < MOST_LOOKS and not chain.camera.dark
        known = self.subject.camera or self.subject.aperture
        return not chain.processing and bool(unaided or known)

    def correlation_error(self, drawn: Array) -> float:
        """The largest error of the grey levels' autocorrelation, which scores do not show."""
        simulated = correlate(self.subject.record(drawn), NEAR_LAG, NEAR_LAG)[0]
        return float(np.nanmax(np.abs(simulated - self._correlation)))

    @cached_property
    def _correlation(self) -> Array:
        return correlate(self.subject.frame, NEAR_LAG, NEAR_LAG)[0]
