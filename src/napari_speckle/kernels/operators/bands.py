"""The operators on bands. Each function takes the shapes of its operator's arguments."""

import numpy as np

from ..band.factorisation import cholesky_banded_vjp, factor_band, logdet_banded
from ..band.products import cho_solve_banded_vjp, solve_triangular_banded_vjp
from ..band.solves import sample_banded, solve_factored
from .calls import Operator, Shape, check_sides


def cholesky(band: Shape) -> Operator:
    """From A to L."""
    _check_band(band)
    return Operator.of(
        lambda ab: factor_band(ab, False),
        lambda ab, L, L_bar: [cholesky_banded_vjp(L, L_bar)],
        (band,),
        band,
    )


def logdet(band: Shape) -> Operator:
    """From L to ln|A|."""
    _check_band(band)

    def backward(L: np.ndarray, value: np.ndarray, value_bar: np.ndarray) -> list[np.ndarray]:
        L_bar = np.zeros(band)
        L_bar[0] = 2 * value_bar / L[0] if np.isfinite(value) else np.nan
        return [L_bar]

    return Operator.of(logdet_banded, backward, (band,), ())


def solve(band: Shape, sides: Shape) -> Operator:
    """From L and B to A⁻¹B."""
    _check_band(band)
    check_sides(sides, band[1])
    return Operator.of(
        lambda L, B: solve_factored(L, B, False),
        lambda L, B, X, X_bar: cho_solve_banded_vjp(L, X, X_bar),
        (band, sides),
        sides,
    )


def sample(band: Shape, noise: Shape) -> Operator:
    """From L and white noise to draws with precision A."""
    _check_band(band)
    check_sides(noise, band[1])
    return Operator.of(
        sample_banded,
        lambda L, _, X, X_bar: solve_triangular_banded_vjp(L, X, X_bar, transpose=True),
        (band, noise),
        noise,
    )


def _check_band(shape: Shape) -> None:
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"A band must have shape (bandwidth + 1, n) with n ≥ 1, not {shape}. For a batch, use "
            "vmap."
        )
