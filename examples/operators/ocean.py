"""A model of one's own in JAX: a field on an ocean that wraps from east to west, round an island.

The data are y = μ + u + noise. The field u has precision Q = τ(H + K), where H is the Laplacian of
the sea's neighbours, and the diagonal K shortens the range towards the poles. The mean μ is one
more unknown, with a flat prior: a dense border of the mixed model's matrix M. So this is ReML.

It needs ``pip install jax``. The argument is the number of rows.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, sparse

from napari_speckle import kernels

jax.config.update("jax_enable_x64", True)

ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else 128
TRUTH = {"log τ": 0.0, "log K at the equator": -3.0, "its rise to a pole": 2.5, "log noise": -2.0}

down, across = np.indices((ROWS, 2 * ROWS))
sea = np.hypot(down - 0.4 * ROWS, across - ROWS) > ROWS / 4
n, latitude = np.count_nonzero(sea), abs(2 * down[sea] / ROWS - 1)
meridian = sparse.eye_array(ROWS, k=1)
parallel = sparse.eye_array(2 * ROWS, k=1) + sparse.eye_array(2 * ROWS, k=1 - 2 * ROWS)
links = sparse.kronsum(parallel, meridian, format="csr")[sea.ravel()][:, sea.ravel()]
H = sparse.csr_array(sparse.csgraph.laplacian(links + links.T))

design = sparse.hstack([sparse.eye_array(n), np.ones((n, 1))], format="csr")  # of (u, μ)
H_bordered, gram = sparse.block_diag([H, [[0.0]]], format="csr"), design.T @ design
prior, posterior = kernels.analyse_lattice(H, sea), kernels.analyse_lattice(H_bordered + gram, sea)


def precision(x, analysis):
    """Q's data on either pattern. It is zero on the border."""
    K = jnp.append(jnp.exp(x[1] + x[2] * latitude), 0)
    diagonal = K[analysis.rows] * (analysis.rows == analysis.columns)
    return jnp.exp(x[0]) * (H_bordered[analysis.rows, analysis.columns] + diagonal)


def loss(x):
    """Minus the restricted log-likelihood, but for a constant."""
    noise = jnp.exp(x[3])
    M = precision(x, posterior) + gram[posterior.rows, posterior.columns] / noise
    right = design.T @ y / noise
    quadratic = y @ y / noise - right @ kernels.jax.solve(posterior, M, right)
    logdets = kernels.jax.logdet(posterior, M) - kernels.jax.logdet(prior, precision(x, prior))
    return (n * x[3] + logdets + quadratic) / 2


truth, rng = np.array([*TRUTH.values()]), np.random.default_rng(0)
Q = sparse.csr_array((precision(truth, prior), (prior.rows, prior.columns)))
field = kernels.LatticeCholesky(Q, sea).sample(rng.normal(size=n))
y = 15 + field + np.exp(truth[3] / 2) * rng.normal(size=n)

value_and_gradient = jax.jit(jax.value_and_grad(loss))
best = optimize.minimize(value_and_gradient, np.zeros(4), method="L-BFGS-B", jac=True)
hessian = optimize.approx_fprime(best.x, lambda x: np.asarray(value_and_gradient(x)[1]), 1e-5)
errors = np.sqrt(np.diagonal(np.linalg.inv(hessian)))
for (name, value), estimate, error in zip(TRUTH.items(), best.x, errors, strict=True):
    print(f"{name}: {estimate:.2f} ± {error:.2f}, for {value}")
print(f"{n:,} sites; {best.nfev} gradients")
