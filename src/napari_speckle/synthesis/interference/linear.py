"""The chain of a linear sensor, which the spectrum and the contrast all but determine."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft

from ...images import Array
from ...images.camera import Camera
from ..curves import Curve, to_law
from .aperture import Aperture, MeasuredAperture
from .chain import Chain
from .descent import Range, Values, descend
from .evidence import Evidence
from .greys import Greys
from .shaping import FLOOR, waves_of
from .spectra import FAINTEST_NOISE
from .subject import Subject, Trial
from .waves import MOST_COHERENT, MOST_LOOKS

NOISE = {"noise": Range(np.log(FAINTEST_NOISE), 5.0, 0.1), "photon": Range(0.0, 1.0, 0.15)}
LOOKS = {"one_look": Range(1 / MOST_LOOKS, 1.0, 0.05)}
LEVEL = {"stretch": Range(-0.5, 0.5, 0.005)}  # a logarithm
HOPELESS = 12.0  # a squared misfit that is not worth refining
LEAST_NOISE = 2.5 * FLOOR  # that the fitted spectrum can show
LOOKS_ERROR = 6.0  # over the root of the number of grains: three standard errors, relative
COHERENT_ERROR = 0.1  # by which the spectrum may miss a coherent background's share
STEP_ERROR = 0.25  # by which a gain may differ from the step between grey levels, and be that step
HIDDEN_COUNTS = 0.35  # electrons of read noise, at which single counts no longer show
# A linear sensor may differ from the frame by this much, before the frame's own quantiles pull.
CONTRAST_SLACK, SLACK = 0.024, (0.012, 0.028)  # the last is a Kolmogorov–Smirnov distance
CHANCE_DISTANCE = 1.0  # over the root of the number of grains


@dataclass(frozen=True)
class LinearFitter:
    """Completes the waves that the spectrum gave with looks, a level and a camera."""

    subject: Subject
    shaped: Values
    aperture: MeasuredAperture | None = None

    def start(self) -> Chain:
        """A first chain, which needs no simulation."""
        return self._chain(self._start(), self._dark())

    def fit(
        self, evidence: Evidence, small: Trial, large: Trial, dark_is_free: bool
    ) -> tuple[Chain, float]:
        """A chain and its squared misfit.

        With the dark level at zero, or the camera's, the contrast gives the looks. If it is free,
        the texture must give them. With the histogram, it also tells photon noise from read noise.
        """
        subject = self.subject
        values = start = self._start()
        dark = None if dark_is_free else self._dark()

        def misfit(values: Values, trial: Trial) -> Array:
            chain, rng = self._chain(values, dark), np.random.default_rng(trial.seed)
            pixels = chain.record(trial.intensity(chain.waves), rng, trial.light)
            greys = self._greys.misfit(subject.record(pixels), self._noise(start))
            return np.r_[evidence.misfit(trial.ranked(pixels)), greys]

        rough, fine = (partial(misfit, trial=trial) for trial in (small, large))
        noisy = self._noise(values) or not subject.complete
        free = NOISE if noisy and not (subject.noisy_camera or self.aperture) else {}
        if free and (subject.clipped or dark_is_free):  # the frame's moments then leave it open
            free = free | LEVEL

        def refined(values: Values, free: dict[str, Range]) -> tuple[Values, float]:
            if dark_is_free and "stretch" in free:
                values = values | {"stretch": self._by_darkest(values | {"stretch": 0.0}, large)}
            if not free:
                return values, float(np.sum(fine(values) ** 2))
            values, loss = descend(rough, values, free, steps=3, enough=0.1)
            if loss > HOPELESS + evidence.chance(small.side**2):
                return values, loss
            return descend(fine, values, free, steps=4, enough=0.03, rough=rough)

        if dark_is_free:
            values, loss = refined(values | {"one_look": self._by_skewness(small)}, free | LOOKS)
            if loss > HOPELESS + evidence.chance(small.side**2):
                return self._chain(values, dark), loss
            values["one_look"] = 1 / self._whole(1 / values["one_look"], 2)
        values, loss = refined(values, free)
        return self._counted(self._chain(values, dark)), loss

    def toned(self, chain: Chain, trial: Trial) -> Chain:
        """Move the grey levels towards the frame's, as little as brings the two together.

        Any bend adds frequencies that the aperture does not pass, and a frame's own quantiles hold
        its chance departure from the instrument's. So a stretch is tried before a bend, and
        other looks before either where there is noise, whose law they would change.
        """
        subject, sample = self.subject, _sample(chain, trial)
        if sample[0] == sample[-1]:
            return chain
        chance = CHANCE_DISTANCE / np.sqrt(self._grains())

        # Each simulation strays by chance too, which in a small frame leaves less room.
        slack = max(SLACK[0], min(chance, SLACK[1] - chance / 2))

        def near(sample: Array) -> bool:
            distribution, contrast = self._greys.errors(sample)
            return bool(distribution < slack and contrast < CONTRAST_SLACK)

        if chain.camera.variance(subject.moments[0]) and not near(sample):
            recorded = subject.record(sample)
            excess = (recorded.var() - subject.moments[1]) / self._signal(self.shaped)
            for share in (0.4, 0.7, 1.0):
                looks = np.clip(chain.waves.looks * (1 + share * excess), 0.8, MOST_LOOKS)
                other = replace(chain, waves=replace(chain.waves, looks=float(looks)))
                # The least second look would fill in the zeros of the first.
                if (looks < 1 or chain.waves.looks > 1) and near(_sample(other, trial)):
                    return other
        full, span = to_law(sample, subject.law), sample[-1] - sample[0]
        # Beyond the brightest pixel the sensor goes on as it was.
        inputs, bent = (np.r_[each, each[-1] + span] for each in (full.inputs, full.outputs))
        mean, variance = subject.moments
        stretched = mean + (inputs - sample.mean()) * np.sqrt(variance) / sample.std()
        if subject.law.name != "empirical" or self._greys.errors(sample)[0] > 2 * chance + SLACK[0]:
            return replace(chain, tone=Curve(inputs, bent))
        darkest = np.interp(sample[len(sample) // 5000], inputs, stretched)
        clipped = darkest < 0 <= subject.ordered[0] and not chain.camera.read_noise
        # The dark end shows the sensor's zero and its noise, and the bright end is mostly chance.
        bright = np.maximum(inputs - mean, 0) ** 2 / (np.abs(inputs - mean) + np.sqrt(variance))
        slope = np.cov(sample, np.interp(sample, inputs, bright))[0, 1] / sample.var()
        ratio = np.sqrt(variance) / mean * sample.mean() / sample.std() if mean > 0 else 1.0
        tail = inputs + bright * np.clip((ratio - 1) / (slope + 1e-9), -0.3, 0.3)
        noisy = bool(chain.camera.variance(mean))
        moves = [(inputs, 0.0), *[(tail, share) for share in (0.5, 1.0, 1.5) if noisy]]
        moves += [(stretched, share) for share in (0.4, 1.0) if not clipped]
        for goal, share in moves + [(bent, share) for share in (0.2, 0.4, 0.6, 0.8, 1.0)]:
            tone = Curve(inputs, inputs + share * (goal - inputs)) if share else None
            if near(tone(sample) if tone else sample):
                break
        return replace(chain, tone=tone)

    @cached_property
    def _greys(self) -> Greys:
        return Greys(self.subject, self._grains())

    def _dark(self) -> float:
        return self.subject.camera.dark if self.subject.camera else 0.0

    def _grains(self) -> float:
        """About how many the frame holds."""
        grains = waves_of(self.shaped, self.aperture).aperture.grains
        return len(self.subject.ordered) / max(grains[0] * grains[1], 1)

    def _whole(self, looks: float, allowance: float = 1) -> float:
        looks = float(np.clip(looks, 1, MOST_LOOKS))
        near = abs(np.log(looks / round(looks))) < allowance * LOOKS_ERROR / np.sqrt(self._grains())
        return float(round(looks)) if near else looks

    def _one_look(self) -> float:
        """The squared contrast of one look."""
        waves = waves_of(self.shaped, self.aperture)
        periods = [fft.next_fast_len(int(32 + 12 * grain)) for grain in waves.aperture.grains]
        return float(fft.irfft2(waves.spectrum(periods), periods)[0, 0])

    def _start(self) -> Values:
        values = self.shaped | {"photon": 0.5, "stretch": 0.0}
        if floor := self.subject.floor:
            rest = self.subject.moments[1] - floor.variance
            values["noise"] = np.log(floor.variance / rest + 1e-30)
        values["contrast"] = self._one_look()
        signal = self._signal(values)
        looks = values["contrast"] * max(self.subject.moments[0] - self._dark(), 0) ** 2 / signal
        whole = self._whole(looks)
        if values["coherent"] and 0 < looks < MOST_LOOKS and not self.aperture:
            # One look's squared contrast goes as 1 − β², which tells β better than the spectrum.
            rest = (1 - values["coherent"] ** 2) * (nearest := max(round(looks), 1)) / looks
            if abs((share := max(1 - rest, 0) ** 0.5) - values["coherent"]) < COHERENT_ERROR:
                values["contrast"] *= nearest / looks
                values["coherent"], whole = min(share, MOST_COHERENT), nearest
        if 0.8 < looks < 1 and not values["coherent"]:  # no stretch can add contrast above zero
            whole = min(looks * (1 + CONTRAST_SLACK), 1)
        return values | {"one_look": 1 / whole}

    def _by_skewness(self, trial: Trial) -> float:
        """1/looks, from the third cumulant, which falls as the square of the looks."""
        one = trial.intensity(waves_of(self.shaped, self.aperture))
        skewness = np.mean((one - one.mean()) ** 3) / one.std() ** 3
        cumulant = np.mean((self.subject.ordered - self.subject.moments[0]) ** 3)
        share = (max(cumulant, 0) / self._signal(self.shaped) ** 1.5 / skewness) ** 2
        return float(np.clip(share, 1 / MOST_LOOKS, 1))

    def _by_darkest(self, values: Values, trial: Trial) -> float:
        """The stretch about the mean that puts the dark tail where the frame has it."""
        mean, own = self.subject.moments[0], self.subject.ordered
        drawn = _sample(self._chain(values, None), trial)
        ours, theirs = (mean - each[len(each) // 50] for each in (own, drawn))
        return float(np.log(np.clip(ours / max(theirs, 1e-300), 0.7, 1.4)))

    def _signal(self, values: Values) -> float:
        """The speckle's own variance."""
        return self.subject.moments[1] / (1 + np.exp(values["noise"]))

    def _noise(self, values: Values) -> float:
        """The variance of the sensor's noise, less that of rounding."""
        share, rounding = np.exp(values["noise"]), self.subject.rounding
        seen = share > (FAINTEST_NOISE if self.subject.floor else LEAST_NOISE)
        noise = self._signal(values) * share
        return noise - rounding if seen and noise > 1.05 * rounding else 0.0

    def _chain(self, values: Values, dark: float | None) -> Chain:
        subject, signal = self.subject, self._signal(values)
        mean, waves = subject.moments[0], waves_of(values, self.aperture)
        level = np.sqrt(signal * waves.looks / values["contrast"])
        if dark is not None and mean > dark and waves.looks < MOST_LOOKS:
            level = mean - dark
        if not (camera := subject.noisy_camera):
            noise = self._noise(values)
            light = np.ones(1) if subject.light is None else subject.light[subject.observed][::17]
            photon = noise * values["photon"] / np.mean(1 / light)
            read = noise * (1 - values["photon"]) / np.mean(1 / light**2)
            camera = Camera(photon / level, 0, max(np.sqrt(read), HIDDEN_COUNTS * photon / level))
        stretched = level * np.exp(values["stretch"])
        camera = replace(camera, dark=mean - (stretched if dark is None else level))
        return Chain(waves, float(stretched), camera)

    def _counted(self, chain: Chain) -> Chain:
        """Recognise photon counts."""
        camera, subject = chain.camera, self.subject
        if subject.noisy_camera:
            return chain
        levels = subject.ordered[np.r_[True, np.diff(subject.ordered) > 0]]
        step = np.diff(levels).min()
        counts = (levels - levels[0]) / step
        if len(levels) < len(subject.ordered) / 8 and np.abs(counts - np.rint(counts)).max() < 0.01:
            dark = levels[0] + step * np.rint((camera.dark - levels[0]) / step)
            level = subject.moments[0] - dark
            photons = (camera.variance(subject.moments[0]) + subject.rounding) / step / chain.level
            if abs(photons - 1) < STEP_ERROR and dark <= levels[0] + step / 2 and level > 0:
                return replace(chain, level=float(level), camera=Camera(step, dark))
        return chain


def _sample(chain: Chain, trial: Trial) -> Array:
    """Pixels in order. Without blur any grain will do, and the finest gives the most grains."""
    waves = chain.waves
    waves = waves if any(waves.blur) else replace(waves, aperture=Aperture(0.6, 0.6))
    rng = np.random.default_rng(trial.seed)
    return np.sort(chain.record(trial.intensity(waves), rng, trial.light), axis=None)
