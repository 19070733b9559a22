"""A movie's repairs, in order: its bad frames, what the sensor does to every frame, and shake."""

from dataclasses import replace

import numpy as np

from ...images import Array
from ...images.repairs.movies import each_frame, screen, steady
from ...images.stacks import Stack
from ...results import Note
from ...scenes.noise import size_in_window
from ...scenes.repairs.black import black_level
from ...scenes.repairs.frames import steady_repairs
from ...scenes.repairs.remaining import as_recorded
from ..options import Options
from .survey import Survey, survey


def survey_repaired(movie: Stack, options: Options) -> tuple[Stack, Survey, list[Note]]:
    """Mend a movie, and `survey` it. A black level shows only beside the scene that this finds."""
    movie, notes = screen(movie)
    plain = replace(movie, binning=1)
    frames = (plain.frame(k) for k in np.roll(range(len(plain)), -(len(plain) // 2)).tolist())
    if (middle := next((f for f in frames if not np.isnan(f).all()), None)) is not None:
        flat = not isinstance(options.light, str)
        for repair in steady_repairs(Stack(middle, (), (0, 1)), options.camera, flat):
            movie = each_frame(movie, repair.apply)
            notes.append(repair.note)
    movie, shake = steady(movie)
    seen = survey(movie, options, restoring=True)
    if not options.camera and (black := _black_level(seen)):
        movie = each_frame(movie, lambda frame, _: frame - black.figures["black"])
        seen, shake = survey(movie, options, restoring=True), [*shake, black]
    notes += [*shake, *seen.restored]
    return movie, seen, notes + as_recorded(notes, options.camera)


def _black_level(seen: Survey) -> Note | None:
    """From the sampled frames together, which count for as many as they differ."""
    if seen.light is None:
        return None
    frames = np.array([seen.mended(k) for k in seen.sampled])
    light: Array = seen.light + 0 * frames
    speckle = np.nan_to_num(frames / light / np.nanmean(frames / light) - 1)
    alike = np.clip(np.vdot(speckle[1:], speckle[:-1]) / np.vdot(speckle, speckle), 0, 1)
    worth = max(len(frames) * (1 - alike) / (1 + alike), 1)
    pixels = np.count_nonzero(~np.isnan(frames)) / len(frames)
    return black_level(frames, light, worth * pixels / size_in_window(speckle[0]).prod(), False)
