"""A classifier that tells two images' tiles apart, written apart from the package's own.

It shares no statistic with the package's fit or its classifier but the idea: Gaussian derivatives
and band-passes, a windowed spectrum, the order of neighbours, and the raw grey levels.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage, optimize, special, stats

SIDE = 32


def tiles(image):
    down, across = (side // SIDE for side in image.shape)
    blocks = image[: down * SIDE, : across * SIDE].reshape(down, SIDE, across, SIDE)
    return blocks.swapaxes(1, 2).reshape(-1, SIDE * SIDE)


def moments(image):
    centred = tiles(image) - tiles(image).mean(axis=1, keepdims=True)
    spread = centred.std(axis=1) + 1e-9
    unit = centred / spread[:, None]
    return [np.log(spread), np.mean(unit * unit**2, 1), np.log(np.mean((unit**2) ** 2, 1) + 1e-9)]


def spectrum(image):
    window, frequency = np.hanning(SIDE + 2)[1:-1], np.fft.fftfreq(SIDE)
    parts = (tiles(image) - tiles(image).mean(axis=1, keepdims=True)).reshape(-1, SIDE, SIDE)
    power = abs(np.fft.fft2(parts * np.outer(window, window))) ** 2
    rings = np.digitize(np.hypot(frequency[:, None], frequency), [0.07, 0.14, 0.22, 0.32, 0.45])
    sectors = np.rint(np.arctan2(frequency[:, None], frequency) / (np.pi / 4)).astype(int) % 4
    bands = 4 * rings + sectors * (rings > 0)
    return [np.log(power[:, bands == band].mean(axis=1) + 1e-12) for band in np.unique(bands)]


def features(image, scores, raw):
    """`raw` adds what an increasing map of the grey levels would change."""
    blurred = [scores, *(ndimage.gaussian_filter(scores, width) for width in (0.7, 1.4, 2.8, 5.6))]
    maps = [fine - coarse for fine, coarse in pairwise(blurred)]
    for each in blurred[0], blurred[2]:
        slopes = [ndimage.sobel(each, axis) for axis in (0, 1)]
        maps += [*slopes, np.hypot(*slopes), ndimage.laplace(each)]
    found = [value for each in maps for value in moments(each)] + spectrum(scores)
    for extreme in ndimage.minimum_filter, ndimage.maximum_filter:
        found.append(tiles(extreme(image, 3) == image).mean(axis=1))
    if raw:
        found += moments(image) + moments(ndimage.laplace(image)) + spectrum(image)
    return np.transpose(found)


def accuracy(first, second, raw=True, folds=6):
    """The share of held-out tiles that logistic regression assigns to the right list of images."""
    images = [np.asarray(image, float) for image in (*first, *second)]
    pixels = np.concatenate([image.ravel() for image in images])
    scores = special.ndtri((stats.rankdata(pixels) - 0.5) / pixels.size)
    parts = np.split(scores, np.cumsum([image.size for image in images]))
    rows = [features(i, s.reshape(i.shape), raw) for i, s in zip(images, parts, strict=False)]
    sides = np.vstack(rows[: len(first)]), np.vstack(rows[len(first) :])
    count = min(map(len, sides))
    x = np.vstack([side[:count] for side in sides])
    x = np.c_[(x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9), np.ones(len(x))]
    y, fold = np.repeat([1, -1], count), np.tile(np.arange(count) * folds // count, 2)

    def loss(weights, signed):
        margins = signed @ weights
        slope = weights - special.expit(-margins) @ signed
        return np.logaddexp(0, -margins).sum() + weights @ weights / 2, slope

    right = 0
    for k in range(folds):
        signed = (x * y[:, None])[fold != k]
        found = optimize.minimize(loss, np.zeros(x.shape[1]), (signed,), "L-BFGS-B", jac=True)
        right += np.sum(x[fold == k] @ found.x * y[fold == k] > 0)
    return right / len(y)


def noise_by_quarter(real, drawn):
    """Some frames' scatter about a series' mean over its own, in each quarter of the pixels."""
    mean = real.mean(axis=0)
    quarters = np.array_split(np.argsort(mean, axis=None), 4)
    ours, theirs = np.mean((drawn - mean) ** 2, axis=0), real.var(axis=0, ddof=1)
    return np.sqrt([ours.flat[part].mean() / theirs.flat[part].mean() for part in quarters])


def zone_errors(real, drawn, lag):
    """Relative errors of the variogram in four directions, in each of 3 × 3 zones with pixels."""
    errors = []
    for shift in (0, lag), (lag, 0), (lag, lag), (lag, -lag):
        inner = np.s_[:, lag:-lag, lag:-lag]
        stacks = (np.asarray(each, float) for each in (real, drawn))
        squares = [((x - np.roll(x, shift, (1, 2)))[inner] ** 2).mean(axis=0) for x in stacks]
        for band in np.array_split(np.array(squares), 3, axis=1):
            for zone in np.array_split(band, 3, axis=2):
                if (seen := ~np.isnan(zone).any(axis=0)).mean() > 0.25:
                    errors.append(abs(zone[1][seen].mean() / zone[0][seen].mean() - 1))
    return np.array(errors)
