"""Measure and compare two surfaces, simulate one, and map their grains in napari, with no clicks.

Run it with --no-window to print the results and exit.
"""

import sys

import napari
import numpy as np
from napari.components import ViewerModel

import napari_speckle as ns
from napari_speckle import plugin


def main(show=True):
    viewer = napari.Viewer() if show else ViewerModel()

    # Two surfaces side by side, seen with pixels 5.5 µm wide.
    halves = [ns.optics.pupil_speckle((128, 128), grain, mean=80, rng=grain) for grain in (2, 3)]
    place = {"scale": (5.5, 5.5), "units": "um"}
    image = viewer.add_image(np.hstack(halves), name="surfaces", **place)
    labels = viewer.add_labels(np.repeat([[1, 2]], 128, 0).repeat(128, 1), visible=False, **place)

    regions = plugin.fit_regions(image, labels, "auto")
    regions.add_to(viewer)
    for row in regions.shown:
        print("{}: speckle size (FWHM) {} µm, contrast {}".format(*row.values()))
    print(regions.differences.title)

    coarse = regions.fits["label 2"]
    simulated = plugin.simulate_layer(coarse, seed=0).add_to(viewer)
    print(f"{simulated.name} starts at {simulated.translate} µm")

    second = viewer.add_labels((labels.data == 2).astype(int), visible=False, **place)
    for row in plugin.describe_layer(image, simulated, mask=second).shown[:2]:
        print("{}: {} in the image, {} simulated".format(*row.values()))

    plugin.map_parameters(image, tile=64, step=32, model=ns.Grain()).add_to(viewer)

    if show:
        plugin.show_fit(viewer, coarse)
        napari.run()
    return viewer


if __name__ == "__main__":
    main(show="--no-window" not in sys.argv)
