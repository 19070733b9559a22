"""Speckle statistics in space and time.

Every function skips missing pixels: NaN, masked, or False in `mask`.
"""

# These modules reach SciPy's subpackages as attributes of `scipy`, which loads them on first use.
from .contrasts import contrast, equivalent_looks, local_contrast
from .correlation import autocorrelation, autocorrelation_profile
from .curve import Curve
from .grain import SpeckleSize, speckle_size
from .intensity import fit_exponential, fit_gamma, fit_gaussian, fit_lognormal, fit_rician
from .likelihood import LawFit, RicianFit

__all__ = [
    "Curve",
    "LawFit",
    "RicianFit",
    "SpeckleSize",
    "autocorrelation",
    "autocorrelation_profile",
    "contrast",
    "equivalent_looks",
    "fit_exponential",
    "fit_gamma",
    "fit_gaussian",
    "fit_lognormal",
    "fit_rician",
    "local_contrast",
    "speckle_size",
]
