"""The figures by which a despeckled image is judged."""

import numpy as np

from ...images import Array, bin_image
from ...images.binning import unbin_image
from ...results import Estimate
from ..estimation import estimate_scene

BLOCK, FLATTEST = 32, 0.25  # pixels a side; the share of the blocks on which looks are counted
BINS = 64  # of the histograms whose overlap gives gCNR


def without_reference(image: Array, scene: Array) -> list[Estimate]:
    """The equivalent number of looks (ENL), and the mean of the ratio image.

    The learned estimate chooses the flat blocks, so that every method is judged on the same ones.
    """
    block = max(2, min(BLOCK, *(side // 2 for side in image.shape)))
    looks = np.array([_looks(each, block) for each in (image, scene, estimate_scene(image).scene)])
    full = bin_image(np.isnan(image) * 1.0, block) < 0.5
    before, after, flatness = looks[:, full & np.isfinite(looks[0])]
    flattest = np.argsort(-flatness, kind="stable")[: max(1, round(FLATTEST * len(after)))]
    where = f"On the flattest {FLATTEST:.0%} of the {block} × {block} blocks"
    found = [
        Estimate(
            f"enl_{when}", float(np.median(each[flattest])) if len(each) else np.nan, model=where
        )
        for when, each in (("before", before), ("after", after))
    ]
    speckled = unbin_image(np.isfinite(looks[0]), block, image.shape)
    ratio = image / np.where(speckled & (scene > 0), scene, np.nan)
    positive = not np.isnan(ratio).all() and np.mean(scene < 0) < 0.05
    mean = float(np.nanmean(ratio)) if positive else np.nan
    of = "Of the image over its scene, which should be 1"
    return [*found, Estimate("ratio_mean", mean, model=of)]


def between_regions(image: Array, scene: Array, labels: Array) -> list[Estimate]:
    """How well two labelled regions can be told apart, before and after."""
    names = np.unique(labels[(labels != 0) & ~np.isnan(labels + image)])
    if len(names) != 2:
        raise ValueError(
            "CNR needs two labelled regions, such as a target and its background, not "
            f"{len(names)}."
        )
    cnrs, gcnrs, model = [], [], f"Between regions {names[0]:g} and {names[1]:g}"
    for when, pixels in ("before", image), ("after", scene):
        a, b = (pixels[(labels == name) & ~np.isnan(pixels)] for name in names)
        gap, spread = abs(a.mean() - b.mean()), np.sqrt(a.var() + b.var())
        cnr = gap / spread if spread > 1e-12 * abs(a.mean()) else np.inf if gap else 0.0
        # Bins of equal counts make the overlap the same under any display curve.
        edges = np.quantile(np.r_[a, b], np.linspace(0, 1, BINS + 1)[1:-1])
        shares = [
            np.bincount(np.searchsorted(edges, each), minlength=BINS) / len(each) for each in (a, b)
        ]
        cnrs.append(Estimate(f"cnr_{when}", float(cnr), model=model))
        gcnrs.append(Estimate(f"gcnr_{when}", float(1 - np.minimum(*shares).sum()), model=model))
    return cnrs + gcnrs


def against_reference(image: Array, scene: Array, reference: Array) -> list[Estimate]:
    """PSNR and SSIM, before and after, for the reference's own range of values."""
    from skimage.metrics import structural_similarity

    seen = ~np.isnan(image + scene + reference)
    if not seen.any() or not (span := np.ptp(reference[seen])) > 0 or min(image.shape) < 7:
        raise ValueError(
            "The reference must vary where the image has pixels, over 7 a side or more."
        )
    truth, model = np.where(seen, reference, reference[seen].mean()) / span, "Against the reference"
    psnr, ssim = [], []
    for when, pixels in ("before", image), ("after", scene):
        pixels = np.where(seen, pixels / span, truth)
        error = np.mean((pixels - truth)[seen] ** 2)
        decibels = float(-10 * np.log10(error)) if error else np.inf
        local = structural_similarity(truth, pixels, data_range=1, full=True)[1]
        inside = np.s_[3:-3, 3:-3]
        psnr.append(Estimate(f"psnr_{when}", decibels, model=model, unit="dB"))
        ssim.append(
            Estimate(f"ssim_{when}", float(local[inside][seen[inside]].mean()), model=model)
        )
    return psnr + ssim


def _looks(image: Array, block: int) -> Array:
    """Each block's squared mean over its variance: infinite where it is constant."""
    means = bin_image(image, block)
    variances = bin_image((image - unbin_image(means, block, image.shape)) ** 2, block)
    flat = variances <= 1e-24 * means**2
    return np.where(flat, np.inf, means**2 / np.where(flat, 1, variances))
