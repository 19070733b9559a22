"""Where an image is more than even speckle."""

import numpy as np
from scipy import fft, ndimage, special

from ..images import Array
from .local import blur, enlarge, gaussian, local_mean, mapped, sample
from .noise import Noise, speckle_grain
from .smoother import FLOOR

MARGIN = 1.5  # standard deviations, beyond the largest that chance gives among so many places
FEWEST_PLACES = 200
TAIL = np.array([0.05, 0.005])  # the probabilities from which a tail is extended as an exponential
KNOTS = 128
WEAK = 1.2  # an unevenness that a faint envelope may have, and still be left in the speckle
LEFT_OVER = 0.2  # a shift of the normal scores, below which no verdict is changed
FINE_TAILS = 1.15  # within a grain, blurred scores are not yet normal, and stray this much further
COARSE = 1.5  # grains: the finest scale at which a spread can be said to vary
BROAD = 6.0  # grains: the blur that an envelope survives
DIRECTIONS, LINE_LENGTH = 24, 12.0  # of the filter for lines; pixels, for grains of one
LINE_CLIP, LINE_MARGIN = 2.5, 1.8  # of the normal scores; standard deviations
DARK_LINES = 1.0  # a further margin, since speckle has dark lines of its own
MOST_WIDENING = 1.25  # by which a blurred image's own scatter may raise the expected one


def leftover_structure(speckle: Array) -> Array:
    """Over 1 where an image's mean, contrast or grain strays further than even speckle's would."""
    grain, scores = speckle_grain(speckle), tail_scores(speckle)
    slopes = np.hypot(*(np.diff(scores, axis=k, append=np.nan) for k in (0, 1)))
    worst = unevenness(speckle, grain, LEFT_OVER) / WEAK
    for other in (np.abs(scores), slopes):
        if np.count_nonzero(~np.isnan(other)) > FEWEST_PLACES:
            worst = np.fmax(worst, unevenness(other, grain, LEFT_OVER, COARSE) / WEAK)
    return worst


def mottling(image: Array, grain: Array) -> tuple[float, float]:
    """The variance that a blur of a grain leaves beyond the speckle's, and that in its errors.

    It finds a scene that is everywhere too faint for `unevenness`. An envelope does not count.
    """
    scores = tail_scores(image)
    noise = Noise.of(scores, grain)
    sigma, seen = max(noise.width, 1.5), ~np.isnan(scores)
    scores -= local_mean(scores, BROAD * sigma)
    blurred, weights = blur(np.nan_to_num(scores), sigma), blur(seen, sigma)
    # Cutting off a ringing covariance makes a false dip at frequency zero, which is filled in.
    dip = max(noise.level - noise.covariance.sum(), 0) / (4 * np.pi * sigma**2)
    expected = (noise.blurred_variance(sigma) + dip) * (1 - 3 / BROAD**2)
    excess = float(np.sum(blurred**2, where=seen) / np.sum(weights, where=seen)) - expected
    return excess, excess / expected * np.sqrt(seen.sum() / (4 * np.pi)) / sigma


def has_lines(image: Array, grain: Array) -> bool:
    """Whether a matched filter finds a thin line, which a round blur would lose."""
    scores = tail_scores(image).clip(-LINE_CLIP, LINE_CLIP)
    noise = Noise.of(scores, grain)
    length, width = LINE_LENGTH * noise.width**0.5, max(0.6, 0.15 * noise.width)
    sides = tuple(fft.next_fast_len(side + int(2 * length), True) for side in image.shape)
    spectrum = fft.rfft2(np.nan_to_num(scores - local_mean(scores, 4 * grain)), sides)
    spectrum /= noise.spectrum(sides) / noise.level + FLOOR
    down, across = (
        2 * np.pi * f(n).astype("f4")
        for f, n in zip((fft.fftfreq, fft.rfftfreq), sides, strict=True)
    )
    limit = np.sqrt(2 * np.log(image.size)) + LINE_MARGIN
    # The border is a line too.
    seen = ndimage.minimum_filter(~np.isnan(image), (2 * grain + 3).astype(int), mode="constant")
    if seen.sum() < FEWEST_PLACES:
        return False
    for turn in np.arange(DIRECTIONS, dtype="f4") * np.pi / DIRECTIONS:
        along = np.cos(turn) * down[:, None] + np.sin(turn) * across
        over = np.cos(turn) * across - np.sin(turn) * down[:, None]
        gain = np.exp(-((float(length) * along) ** 2 + (float(width) * over) ** 2) / 2)
        found = fft.irfft2(spectrum * gain, sides)[: len(image), : image.shape[1]][seen]
        if max(found.max() / found.std(), -found.min() / found.std() - DARK_LINES) > limit:
            return True
    return False


def tail_scores(image: Array) -> Array:
    """Normal scores, but for pixels beyond the speckle's own tails, which stay far out."""
    values = np.sort(sample(image)[0])
    inner, outer = np.maximum(TAIL, np.minimum([40, 4], len(values) / 4) / len(values))
    shares = special.ndtr(np.linspace(1, -1, KNOTS) * special.ndtri(outer))
    knots = np.unique(values[(shares * (len(values) - 1)).astype(int)])
    ranks = (np.searchsorted(values, knots) + np.searchsorted(values, knots, "right")) / 2
    scores = special.ndtri(ranks / len(values))
    low, lowish, highish, high = np.quantile(values, [outer, inner, 1 - inner, 1 - outer])
    least = 0.3 * values.std() + 1e-30  # a bounded or clipped law has no tail to extend
    folds = np.geomspace(0.5, 200, 12)  # of the probability, beyond the last knot
    tails = []
    for gap, score in ((lowish - low, -scores[0]), (high - highish, scores[-1])):
        length = max(gap / max(np.log(inner / outer), 1), least)
        tails.append((length * folds, -special.ndtri_exp(special.log_ndtr(-score) - folds)))
    knots = np.r_[knots[0] - tails[0][0][::-1], knots, knots[-1] + tails[1][0]]
    scores = np.r_[-tails[0][1][::-1], scores, tails[1][1]]
    origin = low if abs(low) > high - low else 0.0  # an offset would use up the digits
    return mapped((image - origin) / least, (knots - origin) / least, scores)


def unevenness(image: Array, grain: Array, faint: float, finest: float = 0.0) -> Array:
    """How far the local mean of the normal scores strays, at the scale where it strays most.

    It is 1 at the limit of chance, for the whole frame, or at a shift of `faint` if that is more.
    Scales under `finest` grains are passed over.
    """
    scores = tail_scores(image)
    noise, seen = Noise.of(scores, grain), ~np.isnan(scores)
    sums = np.where(seen, scores - np.nanmean(scores), 0).astype(np.float32)
    weights, variance = seen.astype(np.float32), 0.0

    def limit(places: int) -> float:
        return np.sqrt(2 * np.log(max(places, FEWEST_PLACES))) + MARGIN

    maps = [np.abs(sums) / limit(sums.size) * (not finest)]
    while max(sums.shape) >= 8:
        sums, weights = (gaussian(a, 1.0, mirrored=False) for a in (sums, weights))
        variance += 4.0 ** (len(maps) - 1)
        strays = np.abs(sums) / np.sqrt(noise.blurred_variance(variance**0.5) * weights + 1e-12)
        own = np.median(sample(np.where(weights >= 0.5 * weights.max(), strays, np.nan))[0]) / 0.67
        strays /= np.clip(own, 1, MOST_WIDENING) * limit(sums.size // 4)
        grains = (variance / grain.prod()) ** 0.5
        strays *= (grains >= finest) / (FINE_TAILS if grains < 1 else 1)
        maps.append(np.minimum(strays, np.abs(sums) / (faint * weights + 1e-12)))
        sums, weights = (_halved(a) for a in (sums, weights))
        variance += 4.0 ** (len(maps) - 2) / 4
    worst = maps.pop()
    while maps:
        finer = maps.pop()
        worst = np.maximum(finer, enlarge(worst, 2, finer.shape) if len(maps) else worst)
    return np.where(seen, worst, np.nan).astype(np.float32)


def strength(image: Array) -> Array:
    """How far each pixel's rank is from the middle. Its local mean follows the contrast."""
    return np.abs(tail_scores(image))


def _halved(image: Array) -> Array:
    padded = np.pad(image, [(0, side % 2) for side in image.shape])
    rows = padded[::2] + padded[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4
