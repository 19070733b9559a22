"""The chain of a linear sensor, which the spectrum and the contrast all but determine."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from ...images import Array
from ...images.camera import Camera
from ..curves import Curve, to_law
from .aperture import Aperture, MeasuredAperture
from .chain import Chain
from .descent import Range, Values, descend
from .evidence import Evidence
from .shaping import FLOOR, waves_of
from .subject import Subject, Trial
from .waves import MOST_LOOKS

NOISE = {"noise": Range(np.log(FLOOR), 5.0, 0.1), "photon": Range(0.0, 1.0, 0.15)}
LOOKS = {"one_look": Range(1 / MOST_LOOKS, 1.0, 0.05)}
HOPELESS = 12.0  # a squared misfit that is not worth refining
LEAST_NOISE = 2.5 * FLOOR
LOOKS_ERROR = 6.0  # over the root of the number of grains: three standard errors, relative
STEP_ERROR = 0.25  # by which a gain may differ from the step between grey levels, and be that step
HIDDEN_COUNTS = 0.35  # electrons of read noise, at which single counts no longer show
# A linear sensor may differ from the frame by this much, before the frame's own quantiles pull.
CONTRAST_SLACK, SLACK = 0.02, (0.012, 0.018)  # the last is a Kolmogorov–Smirnov distance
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
        the texture must give them. The texture also tells photon noise from read noise.
        """
        subject, values = self.subject, self._start()
        dark = None if dark_is_free else self._dark()

        def misfit(values: Values, trial: Trial) -> Array:
            chain, light = self._chain(values, dark), 1.0 if trial.light is None else trial.light
            noisy = chain.noisy(trial.intensity(chain.waves), trial.normal, light)
            return evidence.misfit(trial.ranked(noisy))

        rough, fine = (partial(misfit, trial=trial) for trial in (small, large))
        noisy = np.exp(values["noise"]) > LEAST_NOISE or not subject.complete
        free = NOISE if noisy and not (subject.noisy_camera or self.aperture) else {}
        if dark_is_free:
            values, free = values | {"one_look": self._by_skewness(small)}, free | LOOKS
        if free:
            values, loss = descend(rough, values, free, steps=3, enough=0.1)
            if loss < HOPELESS + evidence.chance(small.side**2):
                values, loss = descend(fine, values, free, steps=2, enough=0.1, rough=rough)
        else:
            loss = float(np.sum(fine(values) ** 2))
        if dark_is_free:
            values["one_look"] = 1 / self._whole(1 / values["one_look"], 2)
        return self._counted(self._chain(values, dark)), loss

    def toned(self, chain: Chain, trial: Trial) -> Chain:
        """Move the grey levels towards the frame's, as little as brings the two together.

        Any bend adds frequencies that the aperture does not pass, and a frame's own quantiles hold
        its chance departure from the instrument's. So a stretch is tried before a bend.
        """
        subject, rng = self.subject, np.random.default_rng(trial.seed)
        # Without blur the grain is immaterial here, and the finest gives most independent pixels.
        waves = chain.waves
        waves = waves if any(waves.blur) else replace(waves, aperture=Aperture(0.6, 0.6))
        sample = np.sort(chain.record(trial.intensity(waves), rng, trial.light), axis=None)
        if sample[0] == sample[-1]:
            return chain
        full, span = to_law(sample, subject.law), sample[-1] - sample[0]
        # Beyond the brightest pixel the sensor goes on as it was.
        inputs, bent = (np.r_[each, each[-1] + span] for each in (full.inputs, full.outputs))
        mean, variance = subject.moments
        stretched = mean + (inputs - sample.mean()) * np.sqrt(variance) / sample.std()
        chance = CHANCE_DISTANCE / np.sqrt(self._grains())
        if subject.law.name != "empirical" or _errors(subject, sample)[0] > 2 * chance + SLACK[0]:
            return replace(chain, tone=Curve(inputs, bent))
        darkest = np.interp(sample[len(sample) // 5000], inputs, stretched)
        clipped = darkest < 0 <= subject.ordered[0] and not chain.camera.read_noise
        moves = [(inputs, 0.0), *[(stretched, share) for share in (0.4, 1.0) if not clipped]]
        for goal, share in moves + [(bent, share) for share in (0.2, 0.4, 0.6, 0.8, 1.0)]:
            tone = Curve(inputs, inputs + share * (goal - inputs)) if share else None
            distribution, contrast = _errors(subject, tone(sample) if tone else sample)
            if distribution < np.clip(chance, *SLACK) and contrast < CONTRAST_SLACK:
                break
        return replace(chain, tone=tone)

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
        values = self.shaped | {"photon": 0.5}
        values["contrast"] = self._one_look()
        signal = self._signal(values)
        looks = values["contrast"] * max(self.subject.moments[0] - self._dark(), 0) ** 2 / signal
        whole = self._whole(looks)
        if 0.8 < looks < 1 and not values["coherent"]:  # no stretch can add contrast above zero
            whole = min(looks * (1 + CONTRAST_SLACK), 1)
        return values | {"one_look": 1 / whole}

    def _by_skewness(self, trial: Trial) -> float:
        """1/looks, from the third cumulant, which falls as the square of the looks."""
        one = trial.intensity(waves_of(self.shaped, self.aperture))
        skewness = np.mean((one - one.mean()) ** 3) / one.std() ** 3
        cumulant = np.mean((self.subject.ordered - self.subject.moments[0]) ** 3)
        return float((max(cumulant, 0) / self._signal(self.shaped) ** 1.5 / skewness) ** 2)

    def _signal(self, values: Values) -> float:
        """The speckle's own variance."""
        return self.subject.moments[1] / (1 + np.exp(values["noise"]))

    def _chain(self, values: Values, dark: float | None) -> Chain:
        subject, signal = self.subject, self._signal(values)
        mean, waves = subject.moments[0], waves_of(values, self.aperture)
        level = np.sqrt(signal * waves.looks / values["contrast"])
        if dark is not None and mean > dark and waves.looks < MOST_LOOKS:
            level = mean - dark
        if not (camera := subject.noisy_camera):
            share = np.exp(values["noise"])
            noise = signal * share * (share > LEAST_NOISE)
            light = np.ones(1) if subject.light is None else subject.light[subject.observed][::17]
            photon = noise * values["photon"] / np.mean(1 / light)
            read = noise * (1 - values["photon"]) / np.mean(1 / light**2)
            camera = Camera(photon / level, 0, np.sqrt(read))
        return Chain(waves, float(level), replace(camera, dark=mean - level))

    def _counted(self, chain: Chain) -> Chain:
        """Take the noise of rounding out of an estimated camera, and recognise photon counts."""
        camera, subject = chain.camera, self.subject
        if subject.noisy_camera:
            return chain
        levels = subject.ordered[np.r_[True, np.diff(subject.ordered) > 0]]
        step = np.diff(levels).min()
        counts = (levels - levels[0]) / step
        if len(levels) < len(subject.ordered) / 8 and np.abs(counts - np.rint(counts)).max() < 0.01:
            dark = levels[0] + step * np.rint((camera.dark - levels[0]) / step)
            level = subject.moments[0] - dark
            photons = camera.variance(subject.moments[0]) / (step * chain.level)
            if abs(photons - 1) < STEP_ERROR and dark <= levels[0] + step / 2 and level > 0:
                return replace(chain, level=float(level), camera=Camera(step, dark))
        rounded = subject.record(np.array([subject.moments[0] // 1 + 0.25])) % 1 == 0
        read = max(camera.read_noise**2 - rounded.item() / 12, (HIDDEN_COUNTS * camera.gain) ** 2)
        return replace(chain, camera=replace(camera, read_noise=np.sqrt(read)))


def _errors(subject: Subject, ordered: Array) -> tuple[float, float]:
    """The Kolmogorov–Smirnov distance and the relative error of contrast, once recorded."""
    own, ordered = subject.ordered, subject.record(ordered)
    points = own[np.linspace(0, len(own) - 1, 400).astype(int)]
    slack = 1e-7 * np.sqrt(subject.moments[1])  # so that equal levels are equal
    gaps = (
        np.searchsorted(own, near) / len(own) - np.searchsorted(ordered, near) / len(ordered)
        for near in (points - slack, points + slack)
    )
    mean, variance = subject.moments
    ratio = (
        ordered.std() / np.sqrt(variance) * (mean / ordered.mean() if mean**2 > variance / 9 else 1)
    )
    return float(max(np.abs(gap).max() for gap in gaps)), float(abs(ratio - 1))
