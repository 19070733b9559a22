"""Redraw docs/images/gallery.png: pupil speckle, and what each model makes of it."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import napari_speckle as ns

PATH = Path(__file__).parents[1] / "docs/images/gallery.png"
SHAPE, SHOWN = (256, 256), np.s_[:128, :128]


def main() -> None:
    speckle = ns.optics.pupil_speckle
    images = {
        "grain 2": speckle(SHAPE, 2, rng=0),
        "grain 6": speckle(SHAPE, 6, rng=0),
        "oblique": speckle(SHAPE, (3, 8), angle=40, rng=0),
        "Rician": speckle(SHAPE, 3, coherent_ratio=1.867, rng=0),
        "log-compressed": np.log(0.01 + speckle(SHAPE, (8, 3), rng=0)) + 5,
    }
    figure = Figure((9, 5.5), layout="constrained")
    warnings.simplefilter("ignore")  # the paper's model is meant to be seen missing
    for column, (name, image) in zip(figure.subplots(3, 5).T, images.items(), strict=True):
        rows = {"image": image} | {
            label: ns.fit(image, model).simulate(rng=1)
            for label, model in (('"auto"', "auto"), ("paper's model", ns.SAR()))
        }
        low, high = np.quantile(image, [0.002, 0.995])
        for axes, (label, frame) in zip(column, rows.items(), strict=True):
            axes.imshow(frame[SHOWN], cmap="gray", vmin=low, vmax=high)
            axes.set(xticks=[], yticks=[], ylabel=label if name == "grain 2" else "")
        column[0].set_title(name)
    figure.savefig(PATH, dpi=100)
    Image.open(PATH).convert("L").save(PATH, optimize=True)


if __name__ == "__main__":
    main()
