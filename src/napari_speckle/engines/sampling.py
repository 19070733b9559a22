"""Drawing images from a lattice model."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from scipy import fft

from .. import kernels
from ..blas import serial_blas
from ..images import Array, as_generator, check_choice, check_count, check_number, check_shape
from ..models import Lattice, Model
from .cholesky.prior import Prior
from .selection import MEMORY_LIMIT
from .spectral.basis import Basis
from .spectral.grid import Grid

LARGEST_AUTOMATIC_BAND = 1e9  # bytes
MARGIN = 64  # pixels that keep opposite edges of a crop from a torus apart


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
    model : SAR, CAR or Laplacian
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
    sites = getattr(model, "neighbours", None) is not None and np.size(shape) == 1
    lattice = Lattice(model, check_shape((1, np.ravel(shape)[0]) if sites else shape))
    psi, scale = lattice.shape_parameters(params)
    number = 1 if count is None else check_count(count, "count")
    images = mean + draw(lattice, psi, scale, number, as_generator(rng), engine)
    images = images[:, 0] if sites else images
    return images[0] if count is None else images


def draw(
    lattice: Lattice,
    psi: Array,
    scale: float,
    count: int,
    rng: np.random.Generator,
    engine: str = "auto",
) -> Array:
    """A stack of zero-mean images: field plus noise."""
    check_choice(engine, "engine", ("auto", "spectral", "band"))
    check_stack_size(count, lattice.shape)
    if engine == "spectral" and not lattice.is_spectral:
        raise ValueError(f'No transform diagonalises {lattice.model!r}. Use engine="band".')
    if lattice.is_spectral and engine != "band":
        spectra = rng.standard_normal((count, *lattice.shape))
        spectra *= np.sqrt(scale * Grid.of(lattice).variance(psi))
        return Basis(lattice.model.edges).inverse(spectra)
    theta, ratio = lattice.split(psi)
    if engine == "auto" and not lattice.is_graph and _band_bytes(lattice) > LARGEST_AUTOMATIC_BAND:
        images = np.array(list(islice(stationary_fields(lattice, psi, rng, MARGIN), count)))
    else:
        images = draw_field(lattice, theta, count, rng)
        images += np.sqrt(ratio) * rng.standard_normal(images.shape)
    return np.sqrt(scale) * images


def draw_field(lattice: Lattice, theta: Array, count: int, rng: np.random.Generator) -> Array:
    """Fields of precision K, from its banded factor."""
    if _band_bytes(lattice) > MEMORY_LIMIT:
        raise ValueError(
            f"The band would need {_band_bytes(lattice) / 1e9:.3g} GB of memory, over the limit of "
            f'{MEMORY_LIMIT / 1e9:.3g} GB. Use engine="auto" or a smaller lattice.'
        )
    band = kernels.band_from_sparse(Prior(lattice, theta).matrix, lattice.bandwidth)
    factor = kernels.cholesky_banded(band, overwrite=True)
    fields = np.empty((count, lattice.size))
    fields[:, lattice.order] = kernels.sample_banded(factor, rng.standard_normal(fields.shape).T).T
    return fields.reshape(count, *lattice.shape)


def stationary_fields(
    lattice: Lattice, psi: Array, rng: np.random.Generator, margin: int
) -> Iterator[Array]:
    """Images at unit scale with no edge effects: crops of a torus `margin` pixels larger."""
    theta, ratio = lattice.split(psi)
    rows, columns = (fft.next_fast_len(side + margin, real=True) for side in lattice.shape)
    frequencies = 2 * np.pi * fft.fftfreq(rows), 2 * np.pi * fft.rfftfreq(columns)
    symbol = lattice.model.operators.symbol(theta, *frequencies)
    amplitude = np.sqrt(np.abs(symbol) ** -lattice.model.power + ratio)
    amplitude[0, 0] = min(amplitude[0, 0], amplitude.flat[1:].max())  # it may be all but infinite
    while True:
        spectrum = amplitude * fft.rfft2(rng.standard_normal((rows, columns)))
        yield fft.irfft2(spectrum, (rows, columns))[: lattice.shape[0], : lattice.shape[1]]


def check_stack_size(count: int, shape: tuple[int, int]) -> None:
    """Refuse a stack that should be made lazily."""
    if (size := 8 * count * shape[0] * shape[1]) > MEMORY_LIMIT:
        raise ValueError(
            f"{count} images of {shape[0]} × {shape[1]} would take {size / 1e9:.3g} GB. "
            "Use napari_speckle.batch.simulate_stack, which makes them as they are needed."
        )


def _band_bytes(lattice: Lattice) -> float:
    return 8.0 * lattice.size * (lattice.bandwidth + 1)
