"""The scene of each frame of a stack, estimated when it is looked at."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..blas import serial_blas
from ..fitting.options import Options
from ..fitting.preparation import prepare
from ..images import Array
from ..images.camera import Camera
from ..images.remedies import REVERSIBLE, from_intensity
from ..images.stacks import Stack
from ..progress import reporting
from ..results import Note
from ..scenes.despeckling.faults import mended
from .chunks import as_dask
from .fitter import matching
from .windows import open_stack

PARTS = ("scene", "scene_stderr", "contrast_map", "speckle_only")


@dataclass(frozen=True, eq=False, repr=False)
class Despeckled:
    """Lazy float32 stacks of what `Fit` has under the same names.

    `parts` holds the four on its second axis. Computing that estimates each frame's scene once.
    """

    parts: da.Array

    @property
    def scene(self) -> da.Array:
        """The frames without their speckle."""
        return self.parts[:, 0]

    @property
    def scene_stderr(self) -> da.Array:
        """The standard error of `scene`."""
        return self.parts[:, 1]

    @property
    def contrast_map(self) -> da.Array:
        """The speckle's spread over the brightness."""
        return self.parts[:, 2]

    @property
    def speckle_only(self) -> da.Array:
        """The frames without their scenes."""
        return self.parts[:, 3]

    def __repr__(self) -> str:
        frames, _, rows, columns = self.parts.shape
        return f"Despeckled({frames} frame(s) of {rows} × {columns}, lazy: {', '.join(PARTS)})"


def despeckle(
    stack: Any,
    *,
    mask: Any = None,
    channel: str = "luminance",
    binning: int = 1,
    illumination: Any = "auto",
    camera: Camera | None = None,
) -> Despeckled:
    """Separate each frame's scene from its speckle, as "auto" does, without fitting a model.

    Parameters
    ----------
    stack, mask, channel
        As in `fit_frames`. One image counts as a stack of one.
    binning, illumination, camera
        As in `napari_speckle.fit`. A flat field may be a stack too.

    Returns
    -------
    Despeckled
        Of shape (frames, rows, columns). A frame that cannot be read or separated is NaN, and
        warns when it is computed.

    Examples
    --------
    >>> import napari_speckle as ns
    >>> frames = [ns.optics.pupil_speckle((96, 96), grain=2, rng=k) for k in range(3)]
    >>> despeckle(frames).scene.compute().shape
    (3, 96, 96)
    """
    source, flats = open_stack(stack, channel, mask=mask), []
    if not isinstance(illumination, str | None):
        flats, illumination = [as_dask(matching(source, illumination, "flat field"))], "auto"
    options = Options(
        "auto", binning=binning, intensity="gaussian", illumination=illumination, camera=camera
    )
    if illumination == "none":
        raise ValueError('illumination="none" leaves no scene to estimate. Use "auto".')
    frames = as_dask(source if mask is None else source.masked(matching(source, mask, "mask")))
    shape = 1, len(PARTS), *(-(-side // options.binning) for side in source.shape)
    return Despeckled(
        da.map_blocks(
            partial(_separate, options, shape),
            *(frames, *flats),
            new_axis=1,
            chunks=shape,
            meta=np.empty((0, 0, 0, 0), np.float32),
        )
    )


def _separate(
    options: Options, shape: tuple[int, ...], *blocks: Array, block_id: Any = None
) -> Array:
    parts, (frame, *flats) = np.full(shape, np.nan, np.float32), (block[0] for block in blocks)
    try:
        with reporting(None), serial_blas():
            own = replace(options, illumination=flats[0]) if flats else options
            stages = prepare(Stack.image(mended(Stack.image(frame).data, bool(flats))), own)
    except ValueError as error:
        text = f"Frame {block_id[0]} has no scene, and is left as NaN. {error}"
        warnings.warn(Note("failed", text), stacklevel=1)
        return parts
    scene = stages.forward.scene
    assert scene is not None
    parts[0] = scene.brightness(), scene.stderr(), scene.local_contrast(), stages.flattened
    parts[:, :, np.isnan(stages.frame)] = np.nan
    return parts


def as_given(part: str, intensities: Any, scene: Any, values: str) -> Any:
    """One of `PARTS` on the scale that the image was given on, such as decibels."""
    if part == "scene_stderr" and values in REVERSIBLE:
        return from_intensity(scene + intensities, values) - from_intensity(scene, values)
    return intensities if part == "contrast_map" else from_intensity(intensities, values)
