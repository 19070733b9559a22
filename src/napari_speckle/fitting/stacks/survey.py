"""A first look at a stack: a sample of its frames, how its light fades, and its scene."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ...images import Array
from ...images.binning import unbin_image
from ...images.stacks import Stack
from ...lattice.engines.observations import Observations
from ...lattice.engines.whittle.lags import rough_grain
from ...lattice.models import Grain
from ...results import Note, one_of_each
from ...scenes.illumination import DARKEST, read_illumination
from ...scenes.repairs.frames import restore
from ...scenes.repairs.remaining import judge_clipping
from ...scenes.separation import separate
from ...synthesis.motion.movie import faded
from ..inputs import check_estimable, observe
from ..options import Options
from ..preparation import Stages, prepare

SAMPLED_PIXELS, MOST_SAMPLED = 2**21, 48
DIMMEST = 0.1  # of the bright parts: at a tenth of a photon, dimmer ones hide the correlation time
# The relative error that a scene adds to size and contrast, as ``benchmarks.repairs movies`` finds.
SCENE_DOUBT = 0.015
MOST_SPARSE = 512  # frames of single photons
MENDS = {
    "repaired_saturation": "saturation",
    "repaired_clipping": "clipped",
    "repaired_few_levels": "few_levels",
}
FAINTEST = 0.5  # the spread of a scene, over that of the speckle left in the frames' mean
LEAST_FADE, FADE_ERRORS = 0.1, 8  # in the log of the light; in errors of one frame's mean


@dataclass(frozen=True, eq=False)
class Survey:
    """The `sampled` frames that can be fitted, of which the `typical` one stands for all.

    `levelled` frames have no `fading` along the stack, and `frames` are also divided by the
    scene's `light`, if there is one. `stages` are those of the typical frame.
    """

    levelled: Stack
    frames: Stack
    sampled: list[int]
    typical: int
    fading: Array
    light: Array | None
    stages: Stages
    choices: list[Note]
    warnings: list[Note]
    restored: list[Note]  # what clipping took from the typical frame, if it is given back

    def mended(self, number: int) -> Array:
        """A levelled frame, with its clipped pixels filled in if the typical one's are."""
        frame, camera = self.levelled.frame(number), self.stages.camera
        dark = camera.dark if camera else 0.0
        return restore(Stack.image(frame), dark)[0].data if self.restored else frame

    def speckle(self, number: int) -> Array:
        """A frame as the typical one's grain is measured: without the scene, where that is sure."""
        scene, frame = self.stages.forward.lighting, self.mended(number)
        if scene is None:
            return frame
        unsure = np.isnan(self.stages.speckle) & ~np.isnan(self.stages.flattened)
        unsure |= self.light is not None and _too_dim(self.light)
        return np.where(unsure, np.nan, scene.flatten(frame))


def survey(raw: Stack, options: Options, restoring: bool = False) -> Survey:
    """Read some frames; and all of them, for their mean, if a scene is wanted.

    If `restoring`, the grain will be measured on frames whose clipped pixels are filled in.
    """
    facts, failures, sparse = {}, {}, _is_sparse(raw)
    dropped = any(note.kind == "dropped_frames" for note in raw.notes)
    for number in raw.spread(SAMPLED_PIXELS, MOST_SPARSE if sparse else MOST_SAMPLED):
        frame = raw.frame(number)
        if number in raw.skipped or (dropped and np.isnan(frame).all()):
            continue  # a gap that has been told of
        try:
            data = observe_grain(frame, Grain())
            facts[number] = data.count, data.trend[0], data.sum_of_squares / data.count
        except ValueError as error:
            failures[number] = error
    if not facts:
        raise ValueError(
            "No frame can be fitted. "
            f"{next(iter(failures.values()), 'Those that were tried are skipped.')}"
        )
    numbers, (counts, means, variances) = np.array(list(facts)), np.array(list(facts.values())).T
    dark = options.camera.dark if options.camera else 0.0
    whole = counts >= 0.95 * counts.max()
    typical = int(numbers[whole][np.argmin(abs(variances[whole] - variances.mean()))])
    grains = counts.max() / rough_grain(observe_grain(raw.frame(typical), Grain()))[:2].prod()
    fading, flicker = _fading(numbers / (len(raw) - 1), means - dark, np.sqrt(variances / grains))
    fading[-1] -= np.polyval(fading, typical / (len(raw) - 1))

    def levelled(piece: Array, numbers: Array) -> Array:
        return dark + (piece - dark) / faded(fading, len(raw), numbers)[:, None, None]

    frames = level = replace(raw, correction=levelled if fading.any() else None)
    light, said = _light(frames, options)
    flat = options.illumination
    if light is not None:
        lit = np.where(_too_dim(light), np.nan, light)
        frames = replace(raw, correction=lambda *piece: dark + (levelled(*piece) - dark) / lit)
    whole = replace(raw, binning=1).frame(typical)
    if light is not None and said:
        flat = unbin_image(light, raw.binning, whole.shape)
    image = Stack(whole, (), (0, 1), original=raw.stored(typical))
    faults = [note for note in raw.series_faults if note.level == "warning"]
    flat = "none" if sparse and flat is None else flat
    stages = prepare(image, replace(options, illumination=flat), search=not sparse)
    notes, restored = one_of_each([*faults, *stages.warnings]), []
    if restoring:
        restored = restore(image, dark)[1] if raw.binning == 1 else []
        mended = {MENDS.get(note.kind) for note in restored}
        notes = [note for note in notes if note.kind not in mended]
        notes = judge_clipping(stages.frame, stages.speckle, notes)
    stages = stages.noting(notes)
    if light is not None and said:
        own = [note for note in stages.choices if note.kind != "illumination"]
        stages = replace(stages, choices=[*said, *own])
    choices = [note for note in raw.series_faults if note not in faults]
    if fading.any():
        fold = np.exp(np.ptp(np.polyval(fading, np.linspace(0, 1))))
        text = f"Fading: the light changes {fold:.3g}-fold along the stack, which is divided out."
        choices.append(Note.info("fading", text, fold=fold))
    warnings = [
        Note(
            "frames_left_out",
            f"{len(failures)} of the frames sampled for the size were left out. Frame {k}: {error}",
            count=len(failures),
        )
        for k, error in list(failures.items())[:1]
    ]
    if flicker:
        warnings.append(
            Note(
                "flicker",
                f"The frames' mean flickers by {flicker:.0%}. That adds to the contrast, and "
                "simulations do not have it.",
                share=flicker,
            )
        )
    notes_of_all = choices, warnings, restored
    return Survey(level, frames, list(facts), typical, fading, light, stages, *notes_of_all)


def _too_dim(light: Array) -> Array:
    """Where dividing by the light would mostly magnify noise, and the pixels next to that."""
    return ndimage.binary_dilation(light < DIMMEST * np.nanquantile(light, 0.9), iterations=2)


def _is_sparse(raw: Stack) -> bool:
    """Whether a frame is single photons, too few to show a scene or much of their speckle."""
    frame = raw.frame(len(raw) // 2)
    if np.isnan(frame).all():
        return False
    none = frame == np.nanmin(frame)
    beside = none[:, 1:][~none[:, :-1] & ~np.isnan(frame[:, :-1])]  # not a plain background
    return bool(beside.size and beside.mean() > 0.5)


def observe_grain(frame: Array, model: Grain, trend: str = "constant") -> Observations:
    """Lay a `Grain` on a frame, or say why it cannot be fitted."""
    if np.isnan(frame).all():
        raise ValueError("Every pixel of the frame is masked or NaN: nothing is left.")
    check_estimable(data := observe(frame, model, "reml", trend))
    return data


def _fading(places: Array, levels: Array, errors: Array) -> tuple[Array, float]:
    """A parabola for the log of the frames' light, and the scatter about it; zero unless clear."""
    if len(places) < 4 or not (levels > 3 * errors).all():
        return np.zeros(1), 0.0
    logs = np.log(levels)
    fading = np.polyfit(places, logs, 2)
    curve = np.polyval(fading, places)
    chance, scatter = np.median(errors / levels), float(np.std(logs - curve, ddof=3))
    fades = np.ptp(curve) > max(LEAST_FADE, FADE_ERRORS * max(chance, scatter / 2))
    flickers = scatter > max(LEAST_FADE, FADE_ERRORS * chance) / 2
    return fading if fades else np.zeros(1), scatter * flickers


def _light(frames: Stack, options: Options) -> tuple[Array | None, list[Note]]:
    """What multiplies every frame, and how it was found: in their mean, unless it was given."""
    kind = options.light
    if not isinstance(kind, str):
        flat: Any = read_illumination(
            kind, np.empty(replace(frames, binning=1).shape), frames.binning
        )
        return flat / np.nanmean(flat), []
    if kind == "none":
        return None, []
    totals, counts = np.zeros((2, 2, *frames.shape))  # of each half of the stack
    for piece, numbers in frames.pieces("Averaging the frames"):
        later = 2 * np.asarray(numbers) >= len(frames)
        for half, part in enumerate((piece[~later], piece[later])):
            totals[half] += np.nansum(part, axis=0)
            counts[half] += np.sum(~np.isnan(part), axis=0)
    mean = totals.sum(axis=0) / np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)
    found = separate(mean, kind, kind == "auto", options.binned_camera)
    scene = found.scene
    live = ~np.isnan(found.flattened)
    light = scene.brightness() - scene.dark
    level = light[live].mean()
    if not (scene.lighting or scene.relief) or not level > 0 or np.mean(light[live] < 0) > 0.05:
        return None, []
    # The mean's own speckle is weak but coarse, and a scene much fainter may be made of it.
    # The estimate takes some of it, which the difference between the halves still shows.
    both = live & counts.all(axis=0)
    changing = np.subtract(*totals[:, both] / counts[:, both]).std() / 2 if both.any() else 0.0
    if light[live].std() < FAINTEST * max(found.flattened[live].std(), changing):
        return None, []
    what = "Scene: estimated, and divided out." if scene.relief else found.choices[0]
    doubts = dict.fromkeys(("size_doubt", "contrast_doubt"), SCENE_DOUBT)
    text, first = f"In the mean of all {len(frames)} frames. {what}", found.choices[0]
    said = [Note.info(first.kind, text, **first.figures | doubts)]
    return np.where(live, np.maximum(light / level, DARKEST), 1.0), said
