"""The scene of each frame of a stack, estimated when it is looked at."""

import warnings
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from ..blas import serial_blas
from ..fitting.options import Options
from ..fitting.preparation import prepare
from ..images import Array
from ..images.camera import Camera
from ..images.stacks import Stack
from ..progress import reporting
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
    source, flat = open_stack(stack, channel), None
    if not isinstance(illumination, str):
        flat, illumination = matching(source, illumination, "flat field"), "auto"
    options = Options(
        "auto", binning=binning, intensity="gaussian", illumination=illumination, camera=camera
    )
    if illumination == "none":
        raise ValueError('illumination="none" leaves no scene to estimate. Use "auto".')
    masks = None if mask is None else matching(source, mask, "mask")
    sides = [-(-side // options.binning) for side in source.shape]
    numbers = da.arange(len(source), chunks=1)[:, None, None, None]
    return Despeckled(
        numbers.map_blocks(
            _Separator(source, masks, flat, options, (1, len(PARTS), *sides)),
            chunks=(1, len(PARTS), *sides),
            meta=np.empty((0, 0, 0, 0), np.float32),
            name=f"despeckle-{uuid4().hex}",  # or dask would read the stack, to hash it
        )
    )


@dataclass(frozen=True, eq=False)
class _Separator:
    frames: Stack
    masks: Stack | None
    flats: Stack | None
    options: Options
    shape: tuple[int, ...]

    @reporting(None)
    @serial_blas()
    def __call__(self, number: Array) -> Array:
        k, parts = number.item(), np.full(self.shape, np.nan, np.float32)
        try:
            frame, mask, flat = (
                stack.frame(k % len(stack)) if stack else None
                for stack in (self.frames, self.masks, self.flats)
            )
            options = self.options if flat is None else replace(self.options, illumination=flat)
            stages = prepare(frame, mask, options)
        except (ValueError, OSError) as error:
            warnings.warn(f"Frame {k} has no scene, and is left as NaN. {error}", stacklevel=1)
            return parts
        scene = stages.appearance.scene
        assert scene is not None
        parts[0] = scene.brightness(), scene.stderr(), scene.local_contrast(), stages.flattened
        parts[:, :, np.isnan(stages.frame)] = np.nan
        return parts
