"""The flow index 1/K² of laser speckle contrast imaging, as a map and against time.

For an exposure much longer than the correlation time it is in proportion to the scatterers' speed.
"""

from typing import Any

import numpy as np

from ..images import Array, as_frame, as_values
from ..images.camera import Camera, check_camera
from ..images.stacks import Stack
from .contrasts import frame_reach, signed_contrasts
from .series import Series
from .temporal import NOTHING_LEFT


def flow_index(
    image: Any, size: int | tuple[int, int] = 7, *, mask: Any = None, camera: Camera | None = None
) -> Array:
    """Return 1/K² in a window around every pixel.

    Parameters
    ----------
    image : 2-D array, or a stack of shape (time, rows, columns)
        Of a stack, each frame's K² is taken, and they are averaged before they are inverted.
    size, mask, camera
        As in `local_contrast`.

    Returns
    -------
    array, shape (rows, columns)
        NaN where there is no contrast, or none beyond the camera's noise.

    Examples
    --------
    >>> flow_index([[1, 3], [3, 1]], size=3)
    array([[4., 4.],
           [4., 4.]])
    """
    reach, total, count = frame_reach(size), np.zeros(()), np.zeros(())
    frames: Any = [[as_frame(image, mask)]] if _is_frame(image) else _pieces(Series(image, mask))
    for piece in frames:
        for frame in piece:
            contrast = signed_contrasts(frame[:, None], reach, camera)
            total = total + np.nan_to_num(contrast * abs(contrast))
            count = count + ~np.isnan(contrast)
    return count / np.where(total > 0, total, np.nan)


def flow_traces(
    stack: Any,
    regions: Any = None,
    size: int | tuple[int, int] = 7,
    *,
    camera: Camera | None = None,
) -> dict[int, Array]:
    """Return the flow index of each region in every frame.

    A region is cut into windows that hold no pixel of another. Their variances are added, and so
    are their squared means, so that the index stays unbiased where one window holds few photons.

    Parameters
    ----------
    stack : array, shape (time, rows, columns)
        It may be lazy, and is read once.
    regions : 2-D array of whole numbers, optional
        Labels, with 0 for none; or a mask. By default the whole frame is region 1.
    size, camera
        As in `local_contrast`.

    Returns
    -------
    dict
        From each label to its values: NaN where there is no contrast beyond the camera's noise.

    Examples
    --------
    >>> flow_traces([[[1, 3], [3, 1]], [[3, 5], [5, 3]]], size=3)
    {1: array([ 4., 16.])}
    """
    series, sensor = Series(stack), check_camera(camera) or Camera()
    labels = _labels(regions, (series.rows, series.columns))
    rows, columns = np.nonzero(labels)
    height, width = (2 * reach + 1 for reach in frame_reach(size))
    names, region = np.unique(labels[rows, columns], return_inverse=True)
    windows = (rows // height * series.columns + columns // width) * len(names) + region
    windows, window = np.unique(windows, return_inverse=True)
    owners, traces = windows % len(names), []
    for piece in _pieces(series):
        for pixels in piece[:, rows, columns] - sensor.dark:
            seen = ~np.isnan(pixels)
            pixels, counts = np.where(seen, pixels, 0.0), np.bincount(window, seen)
            means = np.bincount(window, pixels) / np.maximum(counts, 1)
            squares = np.bincount(window, (pixels - means[window]) ** 2 * seen)
            noise = sensor.gain * means + sensor.read_noise**2
            variances, levels = (
                np.bincount(owners, each * (counts > 1))
                for each in (squares - (counts - 1) * noise, counts * means**2 - noise)
            )
            traces.append(levels / np.where((variances > 0) & (levels > 0), variances, np.nan))
    return dict(zip(names.tolist(), np.transpose(traces), strict=True))


def _is_frame(image: Any) -> bool:
    return not Stack.of(image, name="image").leading


def _pieces(series: Series) -> Any:
    return series.pieces(0, series.frames, "Measuring the flow index")


def _labels(regions: Any, shape: tuple[int, int]) -> Array:
    labels = np.ones(shape) if regions is None else np.nan_to_num(as_values(regions, "regions"))
    if labels.shape != shape:
        raise ValueError(f"The regions have shape {labels.shape}, but a frame has shape {shape}.")
    if (labels != np.rint(labels)).any() or abs(labels).max() > 2**53:
        raise ValueError("The regions must be labelled by whole numbers, or be a mask.")
    if not labels.any():
        raise ValueError(NOTHING_LEFT)
    return labels.astype(np.int64)
