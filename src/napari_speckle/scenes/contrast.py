"""A contrast that varies over the frame, as it does over vessels."""

from dataclasses import replace

import numpy as np

from ..images import Array, bin_image
from ..images.camera import Camera
from .brightness import Brightness
from .local import quantile
from .scene import Stepped
from .structure import COARSE, WEAK, strength, unevenness

FAINT = 0.15  # a shift of the normal scores that makes no map, however sure it is
STRENGTHS = (2.0, 1.8)  # λ in each pass
SLIGHT = 0.05  # a log contrast that strays less is taken as even
LOG_STEP = 1 / 64  # to which the map is rounded


def find_contrast(residual: Array, grain: Array) -> Stepped | None:
    """The log of the relative spread of speckle of mean zero, if that varies.

    Block means of the speckle's size are themselves a scene, with speckle that multiplies it.
    """
    if not np.nanmax(unevenness(strength(residual), grain, FAINT, COARSE)) > WEAK:
        return None
    block = int(max(2, grain.min()))
    sizes = bin_image(np.abs(residual), block)
    sizes = np.maximum(sizes / np.nanmean(sizes), 1e-3).astype(np.float32)
    found = Brightness.rough(sizes, np.ceil(grain / block), (-np.inf, np.inf), Camera())
    found = replace(found, contrast=1.0)
    found = found.refined(STRENGTHS[0], 3, found.sharp_start()).rescaled().refined(STRENGTHS[1], 3)
    logs = np.log(found.scale.at(found.levels)[0])
    logs -= quantile(logs + 0 * sizes, 0.5)
    return Stepped.of(logs * np.clip(2 * np.abs(logs) / SLIGHT - 1, 0, 1), LOG_STEP, block)
