"""The speckle paper's experiment: simulate at its estimates on 63 × 63 pixels, and refit."""

import numpy as np

import napari_speckle as ns

PAPER = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}

images = ns.simulate(ns.SAR(), PAPER, (63, 63), mean=82.5, rng=0, count=1000)
print(ns.fit(images[0]), end="\n\n")

refits = ns.batch.fit_frames(images)
for name, truth, published in (("rho", 0.111, 0.119), ("variance_ratio", 0.246, 0.177)):
    low, median, high = np.quantile(refits[name], [0.05, 0.5, 0.95])
    print(
        f"{name}: true {truth}, median {median:.3f}, 5–95% {low:.3f} to {high:.3f}; "
        f"the paper's one refit gave {published}"
    )
