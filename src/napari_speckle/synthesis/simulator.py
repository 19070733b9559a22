"""New images from a fit."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blas import serial_blas
from ..engines.sampling import MARGIN, check_stack_size, draw, stationary_fields
from ..images import Array, as_generator, as_values, check_count, check_shape
from ..models import Lattice
from ..progress import report

if TYPE_CHECKING:
    from ..fitting.result import Fit

WINDOW_MARGINS = 4


@serial_blas()
def simulate(
    fit: Fit, shape: Any, rng: Any, count: int | None, illumination: bool | None, dtype: Any
) -> Array:
    """See `Fit.simulate`."""
    shape = fit.shape if shape is None else check_shape(shape)
    number = 1 if count is None else check_count(count, "count")
    target = np.dtype(
        fit._appearance.dtype if isinstance(dtype, str) and dtype == "source" else dtype
    )
    if target.kind not in "iuf":
        raise TypeError(f'dtype must be an integer or float type, or "source", not {dtype!r}.')
    _warn_of_misfit(fit)
    lit = shape == fit.shape if illumination is None else illumination
    images = images_like(fit, shape, number, as_generator(rng), lit)
    if target.kind in "iu":
        limits = np.iinfo(target)
        images = np.rint(images).clip(limits.min, np.nextafter(limits.max + 1.0, 0))
    return (images[0] if count is None else images).astype(target, copy=False)


@serial_blas()
def speckle(fit: Fit, image: Any, rng: Any) -> Array:
    """See `Fit.speckle`."""
    clean = as_values(image)
    if clean.ndim < 2 or not clean.size:
        raise ValueError(
            f"The clean image must have rows and columns, but has shape {clean.shape}."
        )
    law = fit._appearance.law
    mean = law.mean() if law else fit._trend.mean()
    if not mean > 0:
        raise ValueError(
            f"The fitted speckle has mean {mean:.3g}, so it cannot be given unit mean."
        )
    _warn_of_misfit(fit)
    shape = clean.shape[-2], clean.shape[-1]
    values = _modelled(fit, shape, clean.size // (shape[0] * shape[1]), as_generator(rng), False)
    factors = (law.intensities(values) if law else values) / mean
    if not law and (factors < 0).any():
        warnings.warn(
            'Gaussian speckle of this contrast is negative in places. Fit with "auto" to avoid it.',
            stacklevel=4,
        )
    return clean * factors.reshape(clean.shape)


def images_like(
    fit: Fit, shape: tuple[int, int], count: int, rng: np.random.Generator, lit: bool
) -> Array:
    """A stack of simulations, from checked arguments."""
    return fit._appearance.render(_modelled(fit, shape, count, rng, shape == fit.shape), lit)


def _modelled(
    fit: Fit, shape: tuple[int, int], count: int, rng: np.random.Generator, trended: bool
) -> Array:
    """Draws of what the model describes: intensities, or normal scores."""
    check_stack_size(count, shape)
    lattice, psi, scale = fit._fitted(shape)
    if not fit._appearance.law:
        trend = fit._trend.image() if trended else fit._trend.mean()
        return trend + draw(lattice, psi, scale, count, rng)
    if lattice.is_graph:
        return _standardised(draw(lattice, psi, scale, count, rng))

    # A frame's normal scores have mean 0 and variance 1 by construction, and its quantiles hold
    # its own chance departure from the instrument's law. So draws are standardised too, over a
    # window like the fitted frame, of which a smaller image is a crop.
    margin, model, texture = MARGIN, fit.model, None
    if calibration := fit.calibration:
        model, psi, texture = calibration.model, calibration.psi, calibration.texture
        margin = max(MARGIN, 2 * calibration.max_lag)
    rows, columns = np.maximum(shape, np.minimum(fit.shape, WINDOW_MARGINS * margin)).tolist()
    fields = stationary_fields(Lattice(model, (rows, columns)), psi, rng, margin)
    scores = np.empty((count, *shape))
    for k in range(count):
        report("Simulating", k / count)
        window = _standardised(next(fields))
        if texture:
            window = _standardised(texture.scores(window, _standardised(next(fields))))
        scores[k] = window[: shape[0], : shape[1]]
    return scores


def _standardised(images: Array) -> Array:
    images -= images.mean(axis=(-2, -1), keepdims=True)
    images /= np.sqrt(np.square(images).mean(axis=(-2, -1), keepdims=True))
    return images


def _warn_of_misfit(fit: Fit) -> None:
    if fit.misfit:
        warnings.warn(fit.misfit, stacklevel=5)
