"""Fixed effects: polynomial trends, row and column effects, and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....images import Array, check_choice
from .design import Design, Profiles

# Powers of the vertical and horizontal coordinates, each running from −1 to 1 over the image.
PLANE = {"vertical": (1, 0), "horizontal": (0, 1)}
QUADRATIC = PLANE | {"vertical^2": (2, 0), "vertical*horizontal": (1, 1), "horizontal^2": (0, 2)}
POLYNOMIALS = {"plane": PLANE, "quadratic": QUADRATIC}
EFFECTS = {"rows": (0,), "columns": (1,), "rows+columns": (0, 1)}
TRENDS = ("constant", *POLYNOMIALS, *EFFECTS)

RANK_TOLERANCE = 1e-11  # on the share of a column's sum of squares that earlier ones leave


@dataclass(frozen=True)
class FixedEffects:
    """A design of full rank on the observed pixels.

    Covariates are stored less their means, which spares XᵀX a large offset and changes neither
    its determinant nor any coefficient but the first.
    """

    design: Design
    names: tuple[str, ...]
    dropped: tuple[str, ...]
    offsets: Array  # what was taken from each column
    factor: Array  # the lower Cholesky factor of XᵀX over the observed pixels

    def least_squares(self, image: Array) -> Array:
        """The ordinary least-squares β for an image that is zero where it is missing."""
        return linalg.cho_solve((self.factor, True), self.design.adjoint(image), check_finite=False)

    @property
    def logdet(self) -> float:
        """ln|XᵀX|."""
        return 2 * float(np.log(np.diagonal(self.factor)).sum())

    def as_given(self, beta: Array, covariance: Array) -> tuple[Array, Array]:
        """Return β and its covariance for the covariates as the user gave them."""
        first, covariance = -self.offsets, covariance.copy()
        first[0] = 1
        covariance[0] = first @ covariance
        covariance[:, 0] = covariance @ first
        return np.append(first @ beta, beta[1:]), covariance


def build_effects(observed: Array, trend: str, covariates: Mapping[str, Array]) -> FixedEffects:
    """Build the mean, the trend and the covariates, dropping what earlier columns span."""
    check_choice(trend, "trend", TRENDS)
    shape = observed.shape
    down, across = (np.linspace(-1, 1, side) for side in shape)
    powers = {"mean": (0, 0)} | POLYNOMIALS.get(trend, {})
    groups = [Profiles(0, down[:, None] ** i, across**j) for i, j in powers.values()]
    names = list(powers)
    for axis in EFFECTS.get(trend, ()):
        groups.append(Profiles(axis, np.eye(shape[axis])[:, 1:], np.ones(shape[1 - axis])))
        names += [f"{('row', 'column')[axis]} {level}" for level in range(1, shape[axis])]

    offsets = np.zeros(len(names) + len(covariates))
    images = np.empty((len(covariates), *shape))
    for k, (name, values) in enumerate(covariates.items()):
        seen = values[observed]
        if not np.isfinite(seen).all():
            raise ValueError(f"{name} is NaN where the image is observed. Mask those pixels.")
        offsets[len(names) + k] = centre = seen.mean()
        images[k] = np.where(np.isfinite(values), values - centre, 0.0)
    names += covariates

    design = Design(tuple(groups), images)
    if design.width == 1:
        keep, factor = np.ones(1, bool), np.sqrt([[np.count_nonzero(observed)]])
    else:
        keep, factor = independent_columns(design.gram(observed.astype(float)))
    return FixedEffects(
        design.select(keep),
        tuple(name for name, kept in zip(names, keep, strict=True) if kept),
        tuple(name for name, kept in zip(names, keep, strict=True) if not kept),
        offsets[keep],
        factor,
    )


def independent_columns(gram: Array) -> tuple[Array, Array]:
    """Mark the columns that earlier ones do not span, and factorise their Gram matrix."""
    keep = np.diagonal(gram) > 0
    while True:
        kept = gram[np.ix_(keep, keep)]
        factor, failed_at = linalg.lapack.dpotrf(kept, lower=True, clean=True)
        weak = np.diagonal(factor) ** 2 <= RANK_TOLERANCE * np.diagonal(kept)
        if failed_at:
            weak[failed_at - 1] = True
        if not weak.any():
            return keep, factor
        keep[np.flatnonzero(keep)[weak.argmax()]] = False
