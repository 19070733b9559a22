"""The kernels alone: sample a SAR field, and differentiate a log-determinant backwards."""

import numpy as np

from napari_speckle import kernels

SHAPE, NEIGHBOURS = (63, 63), [(0, 1), (0, -1), (1, 0), (-1, 0)]


def precision(rho):
    return kernels.lattice_precision(SHAPE, NEIGHBOURS, rho)


factor = kernels.cholesky_banded(precision(0.2))
noise = np.random.default_rng(0).normal(size=(factor.shape[1], 200))
draws = kernels.sample_banded(factor, noise)
exact = kernels.inverse_banded(factor)[0].mean()
print(f"variance: {draws.var():.3f} in 200 draws, {exact:.3f} from the in-band inverse")

# ln|Q| = 2 Σ ln L[0]. One reverse pass gives its gradient by every stored entry of Q.
seed = np.zeros_like(factor)
seed[0] = 2 / factor[0]
gradient = kernels.cholesky_banded_vjp(factor, seed)
by_rho = (precision(0.3) - precision(0.1)) / 0.2  # exact, since Q is quadratic in ρ
up, down = (
    kernels.logdet_banded(kernels.cholesky_banded(precision(0.2 + h))) for h in (1e-6, -1e-6)
)
backwards, differenced = np.sum(gradient * by_rho), (up - down) / 2e-6
print(f"d ln|Q| / dρ: {backwards:.3f} backwards, {differenced:.3f} by differences")
