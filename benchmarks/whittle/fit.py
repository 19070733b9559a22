"""Fit a Gaussian peak with a nugget by debiased-spatial-whittle; print the seconds and the width.

It needs NumPy 1, so this runs in an environment of its own, on a .npy file.
"""

import sys
import time

import numpy as np
from debiased_spatial_whittle.grids.base import RectangularGrid
from debiased_spatial_whittle.inference.likelihood import DebiasedWhittle, Estimator
from debiased_spatial_whittle.inference.periodogram import ExpectedPeriodogram, Periodogram
from debiased_spatial_whittle.models.univariate import NuggetModel, SquaredExponentialModel

image = np.load(sys.argv[1])
image = (image - image.mean()) / image.std()
times = []
for _ in range(3):
    start, periodogram = time.perf_counter(), Periodogram()
    expected = ExpectedPeriodogram(RectangularGrid(image.shape), periodogram)
    peak = SquaredExponentialModel(rho=2.0, sigma=1.0)
    Estimator(DebiasedWhittle(periodogram, expected))(NuggetModel(peak, nugget=0.1), image)
    times.append(time.perf_counter() - start)
print(min(times), float(peak.rho) * np.sqrt(8 * np.log(2)))
