"""New images, from a fit or from given parameters."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..blas import serial_blas
from ..images import Array, as_generator, as_values, check_count, check_number, check_shape
from ..lattice.engines.sampling import MARGIN, check_stack_size, draw, is_irregular
from ..lattice.models import Lattice, Model
from ..lattice.models.design import Surface
from ..progress import report, reporting
from .appearance import Appearance
from .fields import standardised, unit_fields
from .version_1 import standardised_fields


@dataclass(frozen=True, eq=False)
class Simulator:
    """All that drawing needs. It holds no image, so it is small enough to send anywhere."""

    model: Model
    params: Mapping[str, float]
    trend: Surface
    appearance: Appearance = field(default_factory=Appearance)

    @serial_blas()
    def simulate(
        self,
        shape: Any,
        rng: Any,
        count: int | None,
        illumination: bool | None,
        dtype: Any,
        outline: bool = False,
    ) -> Array:
        """See `Fit.simulate`."""
        if _counts_sites(self.model, shape):
            line = 1, *np.ravel(shape)
            return self.simulate(line, rng, count, illumination, dtype, outline)[..., 0, :]
        shape = self.trend.shape if shape is None else check_shape(shape)
        number = 1 if count is None else check_count(count, "count")
        as_source = isinstance(dtype, str) and dtype == "source"
        target = np.dtype(self.appearance.dtype if as_source else dtype)
        if target.kind not in "iuf":
            raise TypeError(f'dtype must be an integer or float type, or "source", not {dtype!r}.')
        fitted = shape == self.trend.shape
        if outline and not fitted:
            raise ValueError(
                f"The mask's outline belongs to the fitted shape, {self.trend.shape}, not {shape}."
            )
        look, lit = self.appearance, fitted if illumination is None else illumination
        light = look.lighting.plain_light(shape) if lit and look.lighting and look.chain else None
        images = look.lit(self._even(shape, number, as_generator(rng), fitted, light), lit)
        if look.chain and look.chain.coding:
            images = np.array([look.chain.coding(image) for image in images])
        images = look.recorded(images)
        if outline and look.outline is not None:
            images = np.where(look.outline, images, np.nan)
        return stored_as(images[0] if count is None else images, target)

    @serial_blas()
    def speckle(self, image: Any, rng: Any) -> Array:
        """See `Fit.speckle`."""
        clean, law = as_values(image), self.appearance.law
        if _counts_sites(self.model, clean.shape):
            return self.speckle(clean[None], rng)[0]
        if clean.ndim < 2 or not clean.size:
            raise ValueError(f"The clean image needs rows and columns, not shape {clean.shape}.")
        mean = law.mean() if law else self.trend.mean()
        if not mean > 0:
            raise ValueError(f"The speckle has mean {mean:.3g}, so it cannot be given unit mean.")
        count = int(np.prod(clean.shape[:-2]))
        factors = self._even(clean.shape[-2:], count, as_generator(rng), False) / mean
        if not law and (factors < 0).any():
            text = (
                'Gaussian speckle of this contrast is negative in places. Fit with "auto" instead.'
            )
            warnings.warn(text, stacklevel=4)
        elif self.appearance.limits and not self.appearance.standardised:
            factors = np.maximum(factors, self.appearance.limits[0] / mean)
        return clean * factors.reshape(clean.shape)

    def even_frame(self, shape: Sequence[int], rng: np.random.Generator) -> Array:
        """One evenly lit frame, neither clipped nor rounded."""
        with reporting(None):
            return self._even(tuple(shape), 1, rng, False)[0]

    def _even(
        self,
        shape: tuple[int, ...],
        count: int,
        rng: np.random.Generator,
        trended: bool,
        light: Array | None = None,
    ) -> Array:
        """Evenly lit frames, neither clipped nor rounded. A sensor's noise is as under `light`."""
        check_stack_size(count, shape)
        look, lattice = self.appearance, Lattice(self.model, shape)
        if not look.law or is_irregular(lattice):
            psi = self.model.psi(self.params)
            values = draw(lattice, psi, self.params["field_variance"], count, rng)
            if look.law:
                return look.law.intensities(standardised(values))
            return values + (self.trend.image() if trended else self.trend.mean())
        frames, scores = np.empty((count, *shape)), self._scores(shape, rng)
        for k in range(count):
            report("Simulating", k / count)
            chain = look.chain
            frames[k] = (
                chain.draw(shape, rng, light) if chain else look.law.intensities(next(scores))
            )
        return frames

    def _scores(self, shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Array]:
        """Normal scores from the Gaussian field."""
        margin, model, psi, texture = MARGIN, self.model, self.model.psi(self.params), None
        if calibration := self.appearance.calibration:
            model, psi, texture = calibration.model, calibration.psi, calibration.texture
            margin = max(MARGIN, 2 * calibration.max_lag)
        if self.appearance.standardised:
            yield from standardised_fields(
                model, psi, texture, shape, self.trend.shape, margin, rng
            )
        else:
            yield from unit_fields(Lattice(model, shape), psi, self.trend.shape, margin, rng)


def stored_as(values: Array, dtype: np.dtype) -> Array:
    """Convert to a type, rounding and clipping for an integer one, in which NaN becomes 0."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        values = np.rint(np.nan_to_num(values)).clip(limits.min, np.nextafter(limits.max + 1.0, 0))
    return values.astype(dtype, copy=False)


def _counts_sites(model: Any, shape: Any) -> bool:
    """Whether a shape is one number, a graph's count of sites."""
    graph = getattr(model, "neighbours", None) is not None
    return graph and shape is not None and np.size(shape) == 1


@serial_blas()
def simulate(
    model: Model,
    params: Mapping[str, float],
    shape: Any,
    mean: float = 0.0,
    rng: Any = None,
    *,
    count: int | None = None,
    engine: str = "auto",
) -> Array:
    """Draw an image from a model.

    Parameters
    ----------
    model : Grain, SAR, CAR or Laplacian
    params : dict
        As in ``Fit.params``.
    shape : (rows, columns)
        For a model with `neighbours`, also the number of sites.
    mean : float
    rng : seed or numpy.random.Generator, optional
    count : int, optional
        Return this many images, stacked on a first axis.
    engine : {"auto", "spectral", "band"}
        Both are exact. Where the spectral one does not apply and the band would take over 1 GB,
        "auto" crops the endless stationary field, which differs only near the edges.

    Examples
    --------
    >>> from napari_speckle import SAR
    >>> params = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}
    >>> simulate(SAR(), params, (63, 63), mean=82.5, rng=0).shape
    (63, 63)
    """
    check_number(mean, "mean")
    sites = _counts_sites(model, shape)
    lattice = Lattice(model, check_shape((1, np.ravel(shape)[0]) if sites else shape))
    psi, scale = lattice.shape_parameters(params)
    number = 1 if count is None else check_count(count, "count")
    images = mean + draw(lattice, psi, scale, number, as_generator(rng), engine)
    images = images[:, 0] if sites else images
    return images[0] if count is None else images
