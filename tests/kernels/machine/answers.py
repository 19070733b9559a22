"""Results that reach every kernel, for a process that has fallen back to compare with ours."""

import numpy as np
from kernels.band.cases import positive_definite, random_band
from kernels.dissection.matrices import cross, on_lattice

import napari_speckle as ns
from napari_speckle import kernels
from napari_speckle.kernels.windows.products import observed_mean


def band():
    results = []
    for n, bandwidth in (1, 0), (7, 0), (5, 30), (40, 3), (97, 47):
        ab, other = positive_definite(n, bandwidth), random_band(n, bandwidth, 1)
        B = np.random.default_rng(0).normal(size=(n, 3))
        L = kernels.cholesky_banded(ab)
        results += [
            L,
            kernels.jitted.cholesky_banded(ab),
            kernels.cholesky_banded_jvp(L, other),
            kernels.multiply_banded(L, other),
            kernels.cholesky_banded_vjp(L, other, overwrite=True),
            kernels.inverse_banded(L.copy("F"), overwrite=True),
            kernels.cho_solve_banded(L, B),
            kernels.solve_triangular_banded(L, B.copy("F")),
            kernels.sample_banded(L, B[:, 0]),
        ]
    ab = positive_definite(1400, 390)  # enough for two threads
    with kernels.limit_threads(2):
        results.append(kernels.cholesky_banded(ab))
        ab[0, 70:] = -1
        try:
            kernels.cholesky_banded(ab)
        except np.linalg.LinAlgError as error:
            results.append("row 70 " in str(error))
    return results


def lattice():
    A = on_lattice((11, 12), cross(2, 2))
    factor = kernels.LatticeCholesky(A, (11, 12))
    return [factor.logdet(), factor.inverse().data, factor.solve(np.eye(132, 3))]


def library():
    truth = {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.3}
    stack = ns.simulate(ns.SAR(), truth, (16, 14), 50.0, 0, count=4)
    image, mask = stack[0], np.indices((16, 14)).sum(0) > 5
    fits = [
        ns.fit(image),
        ns.fit(image, ns.CAR(anisotropic=True), trend="plane"),
        ns.fit(image, mask=mask, engine="band"),
    ]
    return [
        *([fit.loglik, *fit.params.values()] for fit in fits),
        fits[0].simulate(rng=0),
        ns.stats.contrast(image, mask=mask),
        ns.stats.local_contrast(image, 3, mask=mask),
        ns.stats.temporal_contrast(stack, mask=mask),
        ns.stats.autocorrelation(image, 3, mask=mask),
        observed_mean(np.full((2, 2), np.nan)),
    ]
