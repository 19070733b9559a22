"""Uneven lighting: a flat field, or an envelope and stripes estimated from the image."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..images import Array, as_frame, bin_image
from ..lattice.models.design import Surface
from .local import stretched

KINDS = ("none", "smooth", "stripes", "auto")
MOST_BLOCKS = 64  # along a side
GRAINS_A_BLOCK = 3
SPLINE_COUNTS = (3, 4, 6, 8, 11, 15, 20)  # basis functions along the longer side
DARKEST = 0.01  # of the mean; so that a dark corner does not take all the fit's attention
STRIPE_SHARE = 0.1  # of the variance; "auto" leaves weaker stripes in an otherwise even image
UNEVEN_CONTRAST = 0.03
STRIPE_AGREEMENT = 0.45  # the correlation between the profiles of the image's two halves


@dataclass(frozen=True)
class Lighting:
    """Uneven light: the local mean is `mean` · light, and the spread goes as light^`exponent`.

    An exponent of 1 is plain multiplication. Shot noise and stray light lower it.
    """

    log_light: Surface
    mean: float = 0.0
    exponent: float = 1.0
    terms: float = 1.0  # how many were estimated

    def light(self, shape: tuple[int, ...]) -> Array:
        """The illumination, stretched to a shape."""
        return np.exp(stretched(self.log_light.image(), shape))

    def affine(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The (gain, offset) that light an evenly lit frame."""
        light = self.light(shape)
        gain = light**self.exponent
        return gain, self.mean * (light - gain)


def read_illumination(illumination: Any, whole: Array, binning: int) -> Array | str:
    """The user's choice; a flat field comes back binned, NaN where it is not positive."""
    if isinstance(illumination, str):
        return illumination
    flat = as_frame(illumination, name="flat field")
    if flat.shape != whole.shape:
        raise ValueError(f"The flat field has shape {flat.shape}, but the image has {whole.shape}.")
    flat = bin_image(flat, binning)
    if not (flat > 0).any():
        raise ValueError("The flat field has no positive pixel to divide by.")
    return np.where(flat > 0, flat, np.nan)


def find_lighting(
    frame: Array, choice: Array | str, grain: Array, uneven: bool
) -> tuple[Lighting | None, str]:
    """Return the illumination, scaled to a mean of 1, and a sentence on the choice.

    Only an `uneven` frame is given an envelope.
    """
    rows, columns = frame.shape
    if not isinstance(choice, str):
        log_flat = np.nan_to_num(np.log(choice / np.nanmean(choice))).astype(np.float32)
        surface = Surface(np.zeros((rows, 0)), np.zeros((0, columns)), log_flat)
        return Lighting(surface), "divided by the flat field."
    mean, variance = np.nanmean(frame), np.nanvar(frame)
    if not (mean > 0 and np.mean(frame < 0) < 0.05 and variance > 0):
        if choice != "auto":
            raise ValueError("Only an image of varying, positive intensities has an illumination.")
        return None, "none, since the values are not intensities."

    observed = ~np.isnan(frame)
    left, right, terms = np.zeros((rows, 0)), np.zeros((0, columns)), 1.0
    if uneven:
        left, right, terms = _envelope(frame / mean, grain)
    light = np.exp(left @ right)
    share = light[observed].var() * mean**2 / variance
    found = [f"a smooth envelope ({share:.0%} of the variance)"] * (terms > 1 or choice != "auto")
    for axis, name in enumerate(("row", "column") * (choice != "smooth")):
        profile, stripe_share, agreement = _stripes(np.moveaxis(frame / light, axis, 0))
        if choice == "stripes" or (
            stripe_share > (0 if found else STRIPE_SHARE) and agreement > STRIPE_AGREEMENT
        ):
            pair = (np.log(profile), np.ones(frame.shape[1 - axis]))[:: -1 if axis else 1]
            left, right = np.column_stack([left, pair[0]]), np.vstack([right, pair[1]])
            light, terms = np.exp(left @ right), terms + len(profile) / grain[axis]
            found.append(f"{name} stripes ({stripe_share:.0%} of the rest)")
    if not found:
        return None, "even; no scene stands out from the speckle."
    level = np.full(columns, -np.log(light[observed].mean()))
    surface = Surface(np.column_stack([left, np.ones(rows)]), np.vstack([right, level]))
    exponent = _spread_exponent(frame[observed] / mean, light[observed]) if choice == "auto" else 1
    reason = f"{' and '.join(found)}, divided out before fitting."
    return Lighting(surface, float(mean), float(exponent), terms), reason


def _spread_exponent(values: Array, light: Array) -> float:
    """The power of the light that the speckle's spread goes as; 1 unless it is clearly not."""
    step = 1 + len(values) // 2**17
    sizes, logs = np.abs(values - light / light.mean())[::step], np.log(light[::step])
    logs -= logs.mean()
    exponents = np.linspace(0, 1.5, 31)
    # At the right power, what is left of the spread does not lean towards bright or dark.
    leaning = [abs(np.average(logs, weights=sizes * np.exp(-power * logs))) for power in exponents]
    exponent = float(exponents[np.argmin(leaning)])
    return exponent if abs(exponent - 1) * logs.std() > UNEVEN_CONTRAST else 1.0


def _envelope(frame: Array, grain: Array) -> tuple[Array, Array, float]:
    """Factors of a spline for the log of the local mean, with as many terms as BIC allows.

    It is fitted to the means of blocks a few grains wide, whose errors are nearly independent.
    """
    block = max(-(-max(frame.shape) // MOST_BLOCKS), int(GRAINS_A_BLOCK * grain.max()), 2)
    means = np.maximum(bin_image(frame, block), DARKEST)
    padded = np.pad(~np.isnan(frame), [(0, -side % block) for side in frame.shape])
    weights = bin_image(padded.astype(float), block)
    logs, used = np.nan_to_num(np.log(means)), np.count_nonzero(weights)
    constant = np.average(logs, weights=weights)

    def criterion(fitted: Array | float, count: float) -> float:
        return used * np.log(np.sum(weights * (logs - fitted) ** 2) + 1e-300) + count * np.log(used)

    best = criterion(constant, 1)
    factors = np.zeros((len(frame), 1)), np.zeros((1, frame.shape[1])), 1.0
    for longest in SPLINE_COUNTS:
        counts = [max(3, round(longest * side / max(frame.shape))) for side in frame.shape]
        if 3 * counts[0] * counts[1] > means.size or any(np.less(means.shape, counts)):
            break
        bases = [_splines(side, count) for side, count in zip(frame.shape, counts, strict=True)]
        binned = ([bin_image(column[:, None], block) for column in basis.T] for basis in bases)
        design = np.kron(*map(np.column_stack, binned))
        gram = (design.T * weights.ravel()) @ design
        # A slight penalty on differences carries the surface level across masked parts.
        steps = [np.diff(np.eye(count), axis=0) for count in counts]
        rough = np.kron(steps[0].T @ steps[0], np.eye(counts[1]))
        rough += np.kron(np.eye(counts[0]), steps[1].T @ steps[1])
        inverse = np.linalg.inv(gram + 1e-3 * rough)
        coefficients = inverse @ ((weights * logs).ravel() @ design)
        terms = float(np.vdot(inverse, gram))
        score = criterion((design @ coefficients).reshape(logs.shape), terms)
        if score < best:
            best, factors = score, (bases[0] @ coefficients.reshape(counts), bases[1].T, terms)
    return factors


def _splines(size: int, count: int) -> Array:
    """`count` evenly spaced B-splines, cubic if there are enough, at every pixel of a line."""
    from scipy.interpolate import BSpline

    degree = min(3, count - 1)
    knots = np.pad(np.linspace(0, size, count - degree + 1), degree, mode="edge")
    return BSpline.design_matrix(np.arange(size) + 0.5, knots, degree).toarray()


def _stripes(frame: Array) -> tuple[Array, float, float]:
    """Each row's mean relative to the whole, their share of the variance, and their agreement."""
    frame = frame / np.nanmean(frame) - 1

    def row_means(part: Array) -> Array:  # shrunk by one pixel's worth, so empty rows give 0
        return np.nansum(part, axis=1) / (1 + np.count_nonzero(~np.isnan(part), axis=1))

    first, second = (row_means(half) for half in np.array_split(frame, 2, axis=1))
    common, each = np.mean(first * second), np.mean(first**2 + second**2) / 2
    share, agreement = max(common, 0) / np.nanvar(frame), common / max(each, 1e-300)
    return np.maximum(1 + row_means(frame), DARKEST), float(share), float(agreement)
