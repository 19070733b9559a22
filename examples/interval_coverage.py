"""How often the 95% intervals for ρ hold the truth: ``interval_coverage.py [SIMULATIONS]``.

The first setting is the speckle paper's, where the noise is often estimated as zero.
"""

import sys

import numpy as np

import napari_speckle as ns

SETTINGS = [
    {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246},
    {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.5},
]
SHAPE = (63, 63)

count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
mask = np.random.default_rng(0).random(SHAPE) > 0.03  # dead pixels
mask[20:30, 35:47] = False  # and a blemish

print("| ρ | Ratio | Pixels | Wald | Profile | Zero noise |\n" + "| --- " * 6 + "|")
for truth in SETTINGS:
    images = ns.simulate(ns.SAR(), truth, SHAPE, rng=1, count=count)
    for name, observed in (("all", None), (f"{1 - mask.mean():.0%} masked", mask)):
        outcomes = []
        for image in images:
            fit = ns.fit(image, mask=observed)
            low, high = fit.interval("rho", kind="wald")
            # The profile interval holds the truth just where the profile there is within 1.92.
            drop = fit.loglik - fit.profile("rho", [truth["rho"]]).loglik[0]
            outcomes.append((low <= truth["rho"] <= high, drop <= 1.9207, fit.variance_ratio == 0))
        shares = " | ".join(f"{share:.1%}" for share in np.mean(outcomes, axis=0))
        print(f"| {truth['rho']} | {truth['noise_variance']} | {name} | {shares} |", flush=True)
