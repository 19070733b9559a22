"""Characterise two speckle patterns and a moving sample, and write speckle_statistics.png."""

import numpy as np

from napari_speckle import optics, stats
from napari_speckle.plots.statistics import statistics_figure

images = {
    "coherent background": optics.pupil_speckle((251, 251), 3, coherent_ratio=1.9, rng=0),
    "four looks": optics.pupil_speckle((251, 251), (3, 6), looks=4, rng=1),
}
described = {name: stats.describe(image, spacing=5.5) for name, image in images.items()}
for name, description in described.items():
    print(f"{name}: {description}\n")
statistics_figure(described, unit="µm").savefig("speckle_statistics.png")

# A sample that decorrelates in 2 ms, filmed every 10 ms with an exposure of 5 ms.
stack = optics.dynamic_speckle((25, 64, 64), 2.0, grain=1.5, frame_time=10, exposure=5, rng=2)
times = stats.correlation_time(stats.spatiotemporal_contrast(stack, size=7), exposure=5)
print(f"Median of the correlation-time map: {np.nanmedian(times):.2f} ms")
