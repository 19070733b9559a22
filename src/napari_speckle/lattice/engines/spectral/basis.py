"""The sine and cosine bases that diagonalise symmetric stencils on a rectangle."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ....images import Array
from ....kernels.machine.threads import thread_count

# An FFT costs about its length's largest prime factor a point, and a matrix product, folded by
# symmetry, the length over this. 2048 pixels have a sine transform of length 2049 = 3 · 683.
PRODUCT_ADVANTAGE = 8
LONGEST_PRODUCT = 4096
SMALLEST_THREADED = 2**17
STRIP = 256


@dataclass(frozen=True)
class Basis:
    """The orthonormal type-I sine (zero edges) or type-II cosine (reflected edges) transform."""

    edges: str

    def half_period(self, size: int) -> int:
        """Half the period of a line of pixels that is continued by the edges' symmetry."""
        return size + (self.edges == "zero")

    def frequencies(self, size: int) -> Array:
        """The angular frequency of each basis vector."""
        return np.pi * (np.arange(size) + (self.edges == "zero")) / self.half_period(size)

    def forward(self, images: Array) -> Array:
        """Transform the last two axes."""
        return self.along(self.along(images, -2), -1)

    def inverse(self, spectra: Array) -> Array:
        """Undo `forward`."""
        return self.along(self.along(spectra, -2, inverse=True), -1, inverse=True)

    def along(self, values: Array, axis: int, inverse: bool = False) -> Array:
        """Transform axis −2 or −1."""
        size = values.shape[axis]
        if not values.size:
            return values
        workers = thread_count() if values.size >= SMALLEST_THREADED else 1
        if values.size >= 8 * size and _prefers_product(self.half_period(size)):
            matrices = _folded_matrices(self, size, values.dtype)
            return _in_strips(_unfolding if inverse else _folding, values, axis, matrices, workers)
        if self.edges == "zero":
            return fft.dst(values, 1, axis=axis, norm="ortho", workers=workers)
        return fft.dct(values, 3 if inverse else 2, axis=axis, norm="ortho", workers=workers)

    def diagonal(self, spectrum: Array) -> Array:
        """The diagonal, as an image, of the operator that has these eigenvalues."""
        return self._squares(self._squares(spectrum, False).T, False).T

    def coverage(self, mask: Array) -> Array:
        """The share of each basis vector's energy that lies inside a mask."""
        return np.ascontiguousarray(self._squares(self._squares(mask * 1.0, True).T, True).T)

    def _squares(self, values: Array, by_frequency: bool) -> Array:
        """Multiply the last axis by the squared basis, using 2 cos²x = 1 + cos 2x."""
        size = values.shape[-1]
        total = values.sum(axis=-1, keepdims=True)
        if self.edges == "zero":
            waves = fft.fft(np.pad(values, ((0, 0), (1, 0)))).real[:, 1:]
            return (total - waves) / (size + 1)
        twist = np.exp(-1j * np.pi * np.arange(size) / size)
        twist[0] = 0  # the constant vector has no such second term
        waves = fft.fft(values) * twist if by_frequency else fft.fft(values * twist)
        return (total + waves.real) / size


@lru_cache(maxsize=256)
def _prefers_product(length: int) -> bool:
    largest, factor = length, 2
    while factor * factor <= largest:
        largest, factor = (largest, factor + 1) if largest % factor else (largest // factor, factor)
    return 32 < length <= min(PRODUCT_ADVANTAGE * largest, LONGEST_PRODUCT + 1)


@lru_cache(maxsize=4)
def _folded_matrices(basis: Basis, size: int, dtype: np.dtype) -> tuple[Array, Array]:
    """The first halves of the even and of the odd basis vectors, one vector a row."""
    period = 4 * basis.half_period(size)
    modes, pixels = np.arange(size), np.arange((size + 1) // 2)
    angles = 2 * np.pi * np.arange(period) / period
    if basis.edges == "zero":
        matrix = np.sin(angles)[np.outer(modes + 1, 2 * pixels + 2) % period]
    else:
        matrix = np.cos(angles)[np.outer(modes, 2 * pixels + 1) % period]
        matrix[0] = np.sqrt(0.5)
    matrix *= np.sqrt(8 / period)
    return matrix[::2].astype(dtype), matrix[1::2, : size // 2].astype(dtype)


def _in_strips(
    transform: Callable[..., None],
    values: Array,
    axis: int,
    matrices: tuple[Array, ...],
    workers: int,
) -> Array:
    """Transform the lines along `axis`, a strip of them at a time."""
    result = np.empty(values.shape, values.dtype)
    source, target = (a.mT if axis == -1 else a for a in (values, result))
    lines = source.shape[-1]
    width = min(STRIP, -(-lines // workers))

    def run(start: int) -> None:
        strip = np.s_[..., start : start + width]
        transform(source[strip], target[strip], *matrices)

    if workers == 1:
        list(map(run, range(0, lines, width)))
    else:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(run, range(0, lines, width)))
    return result


def _folding(source: Array, target: Array, even: Array, odd: Array) -> None:
    mirrored = source[..., ::-1, :]
    sums = source[..., : len(even), :] + mirrored[..., : len(even), :]
    sums[..., len(odd) :, :] /= 2  # the middle pixel of an odd length was added to itself
    target[..., ::2, :] = _product(even, sums)
    target[..., 1::2, :] = _product(odd, source[..., : len(odd), :] - mirrored[..., : len(odd), :])


def _unfolding(source: Array, target: Array, even: Array, odd: Array) -> None:
    symmetric = _product(even.T, source[..., ::2, :].copy("K"))
    skew = _product(odd.T, source[..., 1::2, :].copy("K"))
    target[..., : len(odd), :] = symmetric[..., : len(odd), :] + skew
    target[..., ::-1, :][..., : len(odd), :] = symmetric[..., : len(odd), :] - skew
    target[..., len(odd) : len(even), :] = symmetric[..., len(odd) :, :]


def _product(matrix: Array, lines: Array) -> Array:
    """``matrix @ lines``, laid out in memory as `lines` is, so that no copy has to transpose."""
    return (lines.mT @ matrix.T).mT if lines.strides[-2] < lines.strides[-1] else matrix @ lines
