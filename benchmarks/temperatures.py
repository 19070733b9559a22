"""Filling in clouds: ``python -m benchmarks.temperatures AllSatelliteTemps.RData``.

The file is in the Data folder of github.com/finnlindgren/heatoncomparison, which goes with Heaton
and others (2019), A case study competition among methods for analyzing large spatial data. It has
land surface temperatures on a grid of 300 × 500, and the cloud cover of another day as a mask.
Reading it needs ``rdata``, and the peer ``gpboost``.
"""

import sys
import time
from importlib.util import find_spec

import numpy as np
from scipy import stats

import napari_speckle as ns

from .settings import thread_counts

SHAPE = 300, 500


def scores(name: str, truth: np.ndarray, mean: np.ndarray, std: np.ndarray, seconds: float) -> None:
    """Print the study's scores of a normal prediction."""
    z = (truth - mean) / std
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    print(
        f"{name:<56} RMSE {np.sqrt(np.mean((truth - mean) ** 2)):.3f}, CRPS {crps.mean():.3f}, "
        f"coverage {np.mean(abs(z) < 1.96):.1%}, {seconds:.0f} s",
        flush=True,
    )


def by_lattice(model: object, given: np.ndarray, truth: np.ndarray, held: np.ndarray) -> None:
    """Fit by exact ReML, and predict the pixels with their noise."""
    start = time.perf_counter()
    fit = ns.fit(given, model)
    found = fit.predict()
    std = np.sqrt(found.std**2 + fit.params["noise_variance"])
    scores(repr(fit.model), truth[held], found.mean[held], std[held], time.perf_counter() - start)
    print(fit.details())


def by_gpboost(given: np.ndarray, truth: np.ndarray, held: np.ndarray, threads: int) -> None:
    """Vecchia's approximation with its default neighbours, of the exponential covariance."""
    import gpboost

    places, seen = np.moveaxis(np.indices(SHAPE), 0, -1) * 1.0, ~np.isnan(given)
    start = time.perf_counter()
    model = gpboost.GPModel(
        gp_coords=places[seen],
        cov_function="exponential",
        gp_approx="vecchia",
        num_parallel_threads=threads,
    )
    model.fit(y=given[seen], X=np.ones((seen.sum(), 1)))
    found = model.predict(
        gp_coords_pred=places[held], X_pred=np.ones((held.sum(), 1)), predict_var=True
    )
    seconds = time.perf_counter() - start
    scores(f"GPBoost, {threads} thread(s)", truth[held], found["mu"], found["var"] ** 0.5, seconds)


def main(path: str) -> None:
    """Run ours, and then the peer at each of its settings."""
    import rdata

    (table,) = rdata.read_rda(path).values()
    given, truth = (table[name].to_numpy(float).reshape(SHAPE) for name in ("MaskTemp", "TrueTemp"))
    given = np.where(np.isnan(given), np.nan, given)  # R's NA is a NaN that signals
    held = np.isnan(given) & ~np.isnan(truth)
    sums = [ns.Matern(nu, oblique=True) + ns.Matern() for nu in (1, 2)]
    ns.fit(given[100:140, :40], sums[0], engine="dissection").predict()  # compiles
    for model in sums:
        by_lattice(model, given, truth, held)
    for threads in thread_counts() if find_spec("gpboost") else []:
        by_gpboost(given, truth, held, threads)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
