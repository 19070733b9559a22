"""Splitting a frame into its scene and its speckle. The simplest scene that suffices is taken."""

from dataclasses import dataclass, replace

import numpy as np

from ..images import Array
from ..images.camera import Camera
from ..progress import report
from .backgrounds import find_blank
from .clipping import clipped_ends
from .contrast import find_contrast
from .illumination import find_lighting
from .noise import Noise, is_proportional, speckle_grain
from .relief import add_relief, is_detailed
from .scene import Scene, Stepped
from .structure import WEAK, has_lines, mottling, unevenness

FEWEST_ACROSS, LEAST_SIDE = 8, 24  # grains and pixels, below which only an envelope is looked for
FAINT = 0.04  # a shift of the normal scores that makes no scene, however sure it is
# A share of the scores' variance, and the standard errors by which it must stand out: under an
# envelope, and in a frame that seems even. The latter is left flat unless the scene is plain.
MOTTLED = {True: (0.012, 4.5), False: (0.022, 8.0)}
HIDDEN = 4.0  # a faint scene's variance, over the part of it that `mottling` sees
BLEMISHES = 0.03  # stripes are kept under a relief if they leave less of the frame uneven


@dataclass(frozen=True, eq=False)
class Separation:
    """`flattened` is the frame without its scene, and `speckle` the part of that to measure.

    `camera` has the noise that is in them, if it is known.
    """

    scene: Scene
    flattened: Array
    speckle: Array
    choices: list[str]
    camera: Camera | None


def separate(frame: Array, light: Array | str, search: bool, camera: Camera | None) -> Separation:
    """Divide out `light`, a kind of illumination or a flat field; and `search` for what is left."""
    report("Looking for a scene")
    ends = clipped_ends(frame[~np.isnan(frame)])
    bare = Scene(frame.shape, float(np.nanmean(frame)), ends=ends, camera=camera)
    if camera and bare.mean <= camera.dark:
        raise ValueError(
            f"The image's mean, {bare.mean:.4g}, is not above the camera's dark level, "
            f"{camera.dark:.4g}. Was that subtracted already?"
        )
    grain, blanks = speckle_grain(frame), []
    if search and (blank := find_blank(frame, ends, grain, bare.dark)):
        frame = np.where(blank.steps, np.nan, frame)
        bare = replace(bare, mean=float(np.nanmean(frame)), blank=blank)
        grain = speckle_grain(frame)
        blanks = [
            f"Blank: {np.count_nonzero(blank.steps):,} pixels have no speckle, being at an end of "
            "the range or a plain background. They are left out of the fit, and simulated smooth."
        ]

    worst = float(np.nanmax(strays := unevenness(frame, grain, FAINT))) if search else np.inf
    lighting, reason = find_lighting(frame - bare.dark, light, grain, worst > WEAK)
    scene, choices = replace(bare, lighting=lighting), [f"Illumination: {reason}"]
    flattened = speckle = scene.flatten(frame) if lighting else frame
    count, mottle = np.count_nonzero(~np.isnan(frame)), None
    if search and min(frame.shape) >= LEAST_SIDE and count >= FEWEST_ACROSS**2 * grain.prod():
        strays = unevenness(flattened, grain, FAINT) if lighting else strays
        uneven = np.count_nonzero(strays > (1 if lighting else WEAK)) / count
        mottle = mottling(flattened, grain)
        mottled = np.greater(mottle, MOTTLED[bool(lighting)]).all()
        detailed = mottled or uneven > BLEMISHES or is_detailed(scene, flattened, grain)
        if uneven or detailed or has_lines(flattened, grain):
            if isinstance(light, str) and (detailed or "stripes (" not in reason):
                scene, flattened, choices = bare, frame, []
            scene, speckle, said = add_relief(scene, flattened, grain)
            choices.append(said)
            flattened = scene.flatten(frame)
        elif contrast := find_contrast(flattened - scene.mean, grain):
            scene = replace(scene, contrast=contrast)
            flattened = speckle = scene.flatten(frame)
            mottle = None  # it was that of another `flattened`
        choices += ["Contrast: it varies over the frame, and is mapped."] * bool(scene.contrast)
    if not scene.relief:
        excess, _ = mottle or mottling(flattened, grain)
        scene = _with_even_error(scene, flattened, grain, excess)
    noise = _known_noise(scene, frame, ~np.isnan(speckle), grain)
    return Separation(scene, flattened, speckle, choices + blanks, noise)


def _with_even_error(scene: Scene, flattened: Array, grain: Array, excess: float) -> Scene:
    """Give a scene the error of its terms, and of a relief too faint to have been found."""
    spread = float(np.nanstd(flattened))
    noise = Noise.of((flattened - scene.mean) / (spread or 1.0), grain)
    terms = scene.lighting.terms if scene.lighting else 1
    hidden = HIDDEN * max(excess, 0)
    error = np.log(terms * noise.level / np.count_nonzero(~np.isnan(flattened)) + hidden) / 2
    everywhere = Stepped(np.zeros((1, 1), np.uint16), np.array([error]), max(scene.shape) + 1)
    return replace(scene, spread=spread, error=everywhere)


def _known_noise(scene: Scene, frame: Array, used: Array, grain: Array) -> Camera | None:
    """A camera with the noise that is left in some pixels once the scene is taken out."""
    if scene.even:
        return scene.camera
    if scene.camera:
        gain = scene.affine(frame.shape)[0][used]
        variances = scene.camera.variance(scene.brightness()[used]) / gain**2
        return Camera(dark=scene.dark, read_noise=float(np.sqrt(variances.mean())))
    # What grows with the brightness is speckle, however fine.
    return Camera() if grain.min() == 1 and is_proportional(frame) else None
