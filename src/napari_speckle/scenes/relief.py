"""A scene with edges and points: two estimates of it, and its error.

The estimate that is nearest the truth takes up some of the speckle. So the speckle is measured
against a stiffer one, and only where that is level.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..images import Array, bin_image
from ..images.camera import Camera
from ..images.windows import best_window
from .brightness import Brightness
from .contrast import find_contrast
from .local import blur, local_mean
from .scene import Scene, Stepped
from .structure import tail_scores

STIFF, STIFF_PASSES, STIFF_ROUNDS = 1.7, 2, 3
# λ of the best estimate, by the share of the stiff one that is level: busy scenes earn more steps.
LEVEL_SHARES, STRENGTHS, ROUNDS = (0.5, 0.8, 1.0), (1.1, 1.25, 1.5), 5
# Speckle's skewness is about twice its contrast. With more than that, small bright things are
# hiding among the grains, and λ is lowered by these factors.
SKEW_EXCESSES, EASINGS, LEAST_CONTRAST = (1.3, 1.7), (1.0, 0.6), 0.25
FINE_DETAIL = 0.3  # spreads. What only the best estimate shows must be this clear to be left out.
WINDOW, DETAILED, PLAINLY_DETAILED = 256, 0.07, 0.3  # pixels; shares of the speckle's variance
# The share by which that must pass a scrambled frame's, and the side at which it would be 1.
BEYOND_SCRAMBLED, SMALL_SIDE = 0.25, 25
# The squared error in spreads, for each unit of: the root of the grain's width, and the scene's
# scatter within a pixel, a grain and many grains. They give 95% coverage on synthetic scenes.
ERROR_WEIGHTS, LARGEST_ERROR = (0.005, 1.3, 0.7, 0.05), 1.5
FARTHEST_ZERO = 1000  # spreads
LEVEL_STEP, ERROR_STEP = 1 / 48, 1 / 8  # to which the maps are rounded
KINDS = {
    "multiplied": "the speckle multiplies it",
    "added": "the speckle adds to it, as on a log scale",
    "varying": "the speckle's spread follows a curve of it",
}


def is_detailed(scene: Scene, frame: Array, grain: Array) -> bool:
    """Whether a frame is so full of lines or edges that they pass for even speckle."""
    part = frame[best_window(~np.isnan(frame), WINDOW)]
    if not np.nanstd(part) > 0 or min(part.shape) <= 2 * grain.max():
        return False

    def detail(part: Array) -> float:
        rough = _rough(scene, part, grain)[0]
        levels = rough.refined(STIFF, STIFF_ROUNDS, rough.sharp_start()).levels + 0 * part
        return float(np.nanvar((levels - local_mean(levels, 6 * grain)) / rough.contrast))

    if (own := detail(part)) < DETAILED or own > PLAINLY_DETAILED:
        return own > DETAILED
    # Few grains, or a sensor's noise, can give as much. They still do once the phases are lost.
    rng = np.random.default_rng(0)
    chance = float(np.mean([detail(_scrambled(part, rng)) for _ in range(3)]))
    # Pixels at or under zero are noise's, which makes chance less steady.
    margin = max(BEYOND_SCRAMBLED, SMALL_SIDE / part.size**0.5)
    return own > chance * (1 + margin * (1 if np.nanmin(part) > 0 else 2))


def _scrambled(frame: Array, rng: np.random.Generator) -> Array:
    """The same pixels with about the same spectrum, and no edges or lines."""
    seen, white = ~np.isnan(frame), fft.rfft2(rng.standard_normal(frame.shape))
    sizes = np.abs(fft.rfft2(np.nan_to_num(tail_scores(frame))))
    ranks = fft.irfft2(sizes * white / np.abs(white), frame.shape)[seen].argsort().argsort()
    scrambled = frame.copy()
    scrambled[seen] = np.sort(frame[seen])[ranks]
    return scrambled


def add_relief(scene: Scene, frame: Array, grain: Array) -> tuple[Scene, Array, str]:
    """From a frame without the scene's lighting: the new scene, its speckle and a sentence."""
    stiff, unit, zero = _rough(scene, frame, grain)
    start, contrast = stiff.sharp_start(), None
    for k in range(STIFF_PASSES):
        stiff = stiff.refined(STIFF, STIFF_ROUNDS, None if k else start)
        residual = np.where(stiff.quiet, stiff.residual * stiff.contrast, np.nan)
        contrast = find_contrast(residual, grain)
        factor = np.exp(contrast.image(frame.shape)).astype(np.float32) if contrast else 1.0
        stiff = replace(stiff, contrast=factor).rescaled()
    count = int(np.count_nonzero(~np.isnan(frame)))
    best = stiff.refined(_strength(stiff, count), ROUNDS)
    quiet = stiff.quiet & best.level_parts(FINE_DETAIL)
    quiet = quiet if quiet.sum() > stiff.quiet.sum() / 2 else stiff.quiet

    # The evenly lit speckle has the typical contrast or, where it is added, the typical spread.
    means, spreads = (each.astype(float) for each in stiff.scale.at(stiff.levels[quiet]))
    if stiff.scale.multiplies:
        typical = (scene.mean - zero) / unit / np.sqrt(np.mean((means / spreads) ** 2))
    else:
        typical = np.sqrt(np.mean(spreads**2))
        scene = replace(scene, mean=zero + unit * float(means.mean()))
    speckle = np.where(quiet, stiff.residual, np.nan).astype(float)
    speckle = scene.mean + unit * typical * (speckle - np.nanmean(speckle))

    relief = Stepped.of(best.levels, LEVEL_STEP)
    means, spreads = best.scale.at(relief.table)
    scene = replace(
        scene,
        spread=float(np.nanstd(speckle)),
        relief=replace(relief, table=np.array([zero + unit * means, spreads / typical])),
        contrast=contrast,
        error=_errors(best),
        quiet_share=float(quiet.sum() / count),
    )
    said = (
        f"Scene: a brightness with edges and points; {KINDS[best.scale.kind]}. The speckle is "
        f"measured on the {scene.quiet_share:.0%} of the pixels where the scene is level."
    )
    return scene, speckle, said


def _strength(stiff: Brightness, count: int) -> float:
    """λ for the best estimate."""
    strength = np.interp(stiff.quiet.sum() / count, LEVEL_SHARES, STRENGTHS)
    means, spreads = stiff.scale.at(stiff.levels[stiff.quiet])
    contrast = np.median(spreads) / max(np.median(means), 1e-30)
    if stiff.scale.multiplies and contrast > LEAST_CONTRAST and np.isscalar(stiff.contrast):
        strength *= np.interp(stiff.skew / (2 * contrast), SKEW_EXCESSES, EASINGS)
    return float(strength)


def _rough(scene: Scene, frame: Array, grain: Array) -> tuple[Brightness, float, float]:
    """A first estimate, with its unit and its zero: the dark level, if single precision allows."""
    unit, zero, camera = float(np.nanstd(frame)), scene.dark, scene.camera
    if abs(scene.mean - zero) > FARTHEST_ZERO * unit:
        zero, camera = scene.mean - FARTHEST_ZERO * unit, None
    camera = camera and Camera(camera.gain / unit, 0, camera.read_noise / unit)
    low, high = (float(np.float32((end - zero) / unit)) for end in scene.ends)
    ends = (-np.inf, np.inf) if scene.lighting else (low, high)
    pixels = ((frame - zero) / unit).astype(np.float32)
    return Brightness.rough(pixels, grain, ends, camera), unit, zero


def _errors(estimate: Brightness) -> Stepped:
    """The error is mostly detail that was missed, and there is more of that near other detail."""
    levels, grain = estimate.levels, estimate.grain
    fine, coarse = (
        np.sqrt(blur(((levels - blur(levels, sigma)) / estimate.contrast) ** 2, sigma))
        for sigma in (1.0, 1.5 * grain)
    )
    terms = estimate.noise.width**0.5, fine, coarse, blur(np.minimum(coarse, 1), 8 * grain**0.5)
    variance = sum(weight * term for weight, term in zip(ERROR_WEIGHTS, terms, strict=True))
    errors = np.minimum(np.sqrt(bin_image(np.asarray(variance), 2)), LARGEST_ERROR)
    return Stepped.of(np.log(errors), ERROR_STEP, 2)
