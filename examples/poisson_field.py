"""A model of one's own on a wide lattice, in Numba: Poisson counts over a Markov field.

The counts have mean exp(μ + u). The field u has precision Q = τ(I − R), where R joins neighbours by
a ρ that runs from one value at the left to another at the right. L-BFGS maximises the Laplace
approximation, whose exact gradient takes one reverse pass for each of its two log-determinants.
"""

import sys

import numba
import numpy as np
from scipy import optimize, sparse

from napari_speckle import kernels
from napari_speckle.kernels import jitted

SIDE = int(sys.argv[1]) if len(sys.argv) > 1 else 256
TRUTH = {"mean": 2.0, "log precision": 1.5, "left rho": 0.1, "right rho": 0.24}


@numba.njit
def precision(analysis, x):
    """Q's data, and their derivatives by the two ρ."""
    links = analysis.rows != analysis.columns
    across = (analysis.rows % SIDE + analysis.columns % SIDE) / (2 * SIDE - 2)
    by_left, by_right = -np.exp(x[1]) * links * (1 - across), -np.exp(x[1]) * links * across
    return np.exp(x[1]) * ~links + x[2] * by_left + x[3] * by_right, by_left, by_right


@numba.njit
def loss(x, analysis, counts, u):
    """Minus the log-likelihood, and its gradient. `u` is moved to the field's mode."""
    Q, by_left, by_right = precision(analysis, x)
    diagonal = np.flatnonzero(analysis.rows == analysis.columns)
    while True:  # Newton's method, with the Hessian H = Q + diag(rates)
        rates, H = np.exp(x[0] + u), Q.copy()
        for site, entry in enumerate(diagonal):
            H[entry] += rates[site]
        posterior, pull = (
            jitted.cholesky_lattice(analysis, H),
            jitted.matvec_lattice(analysis, Q, u),
        )
        step = jitted.cho_solve_lattice(posterior, counts - rates - pull)
        if np.abs(step).max() < 1e-9:
            break
        u += np.minimum(step, 1.0)
    prior = jitted.cholesky_lattice(analysis, Q)
    logdets = jitted.logdet_lattice(posterior) - jitted.logdet_lattice(prior)
    value = np.sum(rates - counts * (x[0] + u) + u * pull / 2) + logdets / 2

    # ln|H| depends on the mode too, and the mode on everything: that is the solve's reverse pass.
    covariance = jitted.inverse_lattice(posterior)
    u_bar = covariance[diagonal] * rates / 2
    through_mode, pull_bar = jitted.cho_solve_lattice_vjp(posterior, u, u_bar)
    products = u[analysis.rows] * u[analysis.columns]
    Q_bar = (products + covariance - jitted.inverse_lattice(prior)) / 2 + through_mode
    by_mean = np.sum(rates - counts + u_bar - pull_bar * rates)
    return value, np.array([by_mean, Q_bar @ Q, Q_bar @ by_left, Q_bar @ by_right])


line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
analysis = kernels.analyse_lattice(sparse.kronsum(line, line), (SIDE, SIDE))
truth, rng = np.array([*TRUTH.values()]), np.random.default_rng(0)
factor = jitted.cholesky_lattice(analysis, precision(analysis, truth)[0])
counts = rng.poisson(np.exp(truth[0] + jitted.sample_lattice(factor, rng.normal(size=SIDE**2))))

given, start = (analysis, counts, np.zeros(SIDE**2)), np.array([np.log(counts.mean()), 0, 0, 0])
bounds = [(-5, 10), (-5, 10), *[(-0.249, 0.249)] * 2]
best = optimize.minimize(loss, start, given, "L-BFGS-B", jac=True, bounds=bounds)
for (name, value), estimate in zip(TRUTH.items(), best.x, strict=True):
    print(f"{name}: {estimate:.3f}, for {value}")
error = optimize.check_grad(lambda x: loss(x, *given)[0], lambda x: loss(x, *given)[1], start + 0.1)
print(f"{best.nfev} gradients; differences agree to {error / SIDE**2:.0e} a pixel")
