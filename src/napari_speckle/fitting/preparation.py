"""From a user's image to the values that a model is fitted to, and from its solution to a `Fit`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engines.observations import Observations
from ..images import Array, as_frame, bin_image
from ..images.checks import pixel_warnings
from ..inference.problem import Problem
from ..inference.solution import GRAIN_QUANTITIES, SHAPE, Measurement, Solution
from ..models import Grain, Model
from ..progress import report
from ..scenes.illumination import find_lighting, read_illumination
from ..synthesis.appearance import Appearance
from ..synthesis.calibration import calibrate
from ..synthesis.fidelity import Fidelity
from ..synthesis.intensity import fit_law
from ..synthesis.simulator import Simulator
from ..synthesis.texture import Texture
from .inputs import check_estimable, observe, read_covariates, read_frame, stored_type
from .options import Options
from .result import Fit

CLIPPED_SHARE = 1e-3
ADVICE = " Mask all but evenly textured speckle, give a flat field, or bin very coarse grains."


@dataclass(frozen=True)
class Stages:
    """A frame at each stage on its way to the model."""

    data: Observations  # of the frame
    frame: Array  # masked and binned
    flattened: Array  # then divided by the illumination
    modelled: Array  # then as normal scores
    appearance: Appearance
    binning: int
    choices: list[str]
    warnings: list[str]

    def observations(self, values: Array, model: Model | None = None) -> Observations:
        """One of the stages, with the frame's mask and fixed effects."""
        unchanged = values is self.frame and model in (None, self.data.lattice.model)
        return self.data if unchanged else self.data.with_frame(values, model)

    def measured(self, solution: Solution, model: Grain) -> Solution:
        """Add the grain of the intensities to a solution of their normal scores."""
        options = Options(model, binning=self.binning)
        try:
            found = options.solve(
                options.problem(self.observations(self.flattened, options.first_model))
            )
        except ValueError as error:
            blank = dict.fromkeys((*GRAIN_QUANTITIES, *SHAPE), np.nan)
            grain, warnings = (
                Measurement("Grain()", blank, blank),
                [f"No grain was measured. {error}"],
            )
            return replace(solution, grain=grain, warnings=solution.warnings + warnings)
        earlier = [] if solution.grain else solution.warnings
        return replace(solution, grain=found.grain, warnings=earlier + found.warnings)

    def simulator(
        self, solution: Solution, calibrated: Sequence[Any] = (), textures: Sequence[Texture] = ()
    ) -> Simulator:
        """What simulates the frame. Under an intensity law, one of some models is calibrated."""
        appearance = self.appearance
        if appearance.law and calibrated:
            fitted: Any = solution.model
            calibration = calibrate(
                self._as_seen(), appearance.law, fitted, solution.fitted()[1], calibrated, textures
            )
            appearance = replace(appearance, calibration=calibration)
        return Simulator(solution.model, solution.params, solution.trend, appearance)

    def result(
        self,
        solution: Solution,
        simulator: Simulator,
        problem: Problem,
        fidelity: Fidelity | None = None,
        choices: Sequence[str] = (),
        baseline: Fit | None = None,
    ) -> Fit:
        """Build the fit. A fidelity report sees what is simulated, so it replaces ReML's check."""
        calibration, misfit = simulator.appearance.calibration, solution.misfit
        choices = [*self.choices, *choices, *(calibration.choices() if calibration else ())]
        warnings = solution.warnings + self.warnings
        if fidelity:
            choices += [f"Fidelity: {fidelity.verdict}"] * fidelity.passed
            others = [warning for warning in warnings if warning != misfit]
            misfit = None if fidelity.passed else fidelity.verdict + ADVICE
            warnings = [misfit, *others] if misfit else others
        # `fill` hands back observed pixels to the last bit, which residual + trend would not.
        frame = self.frame.copy() if self.data.missing or self.modelled is not self.frame else None
        said = {"choices": choices, "warnings": warnings, "misfit": misfit, "baseline": baseline}
        parts = {"simulator": simulator, "problem": problem, "frame": frame, "fidelity": fidelity}
        return Fit.of(solution, binning=self.binning, **said, **parts)

    def _as_seen(self) -> Array:
        """The speckle alone, at its strength in the frame, so that bright parts count most."""
        lighting, flattened = self.appearance.lighting, self.flattened
        if lighting is None or lighting.log_light.rest is not None:  # a flat field is not smooth
            return flattened
        return (flattened - np.nanmean(flattened)) * lighting.affine(flattened.shape)[0]


def prepare(image: Any, mask: Any, options: Options) -> Stages:
    """Read and check the image, divide out its illumination and take normal scores, as asked."""
    whole, binning = read_frame(image, mask, options.model), options.binning
    light = options.illumination
    light = ("auto" if options.automatic else "none") if light is None else light
    frame, light = bin_image(whole, binning), read_illumination(light, whole, binning)
    if not isinstance(light, str):
        frame = as_frame(frame, ~np.isnan(light))
    covariates = read_covariates(options.covariates, whole, binning)
    data = observe(frame, options.first_model, options.method, options.trend, covariates)
    check_estimable(data)
    options.check_trend()
    warnings = [] if data.lattice.is_graph else pixel_warnings(whole)

    lighting, reason = find_lighting(frame, light)
    flattened, appearance = frame, Appearance(lighting=lighting, dtype=stored_type(image))
    if lighting:
        gain, offset = lighting.affine(frame.shape)
        flattened = (frame - offset) / gain
    choices = [f"Illumination: {reason}"]
    if options.law == "gaussian":
        choices *= bool(lighting or options.automatic)
        return Stages(data, frame, flattened, flattened, appearance, binning, choices, warnings)

    report("Taking normal scores")
    scores, law, said = fit_law(flattened, options.law)
    values, source = frame[data.observed], f"a fitted {options.law} law"
    low, high = values.min(), values.max()
    appearance = replace(appearance, law=law, limits=(0.0, np.inf) if low >= 0 else None)
    if options.law == "empirical":  # keep what the detector did, whatever the light does
        floor, ceiling = (
            np.sum(values == end) > 1 + CLIPPED_SHARE * data.count for end in (low, high)
        )
        limits = float(low if floor else min(low, 0)), float(high if ceiling else np.inf)
        whole_numbers, source = np.array_equal(values, np.rint(values)), "the image's own quantiles"
        appearance = replace(appearance, limits=limits, whole_numbers=whole_numbers)
    choices.append(f"Intensity: the model is of normal scores, mapped back through {source}.")
    return Stages(data, frame, flattened, scores, appearance, binning, choices, warnings + said)
