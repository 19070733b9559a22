"""Redraw the pictures in docs/images that need no window."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import sparse

import napari_speckle as ns
from napari_speckle.plots.fits import scene_figure

PATH = Path(__file__).parents[1] / "docs/images/gallery.png"
SHAPE, SHOWN = (256, 256), np.s_[:128, :128]


def despeckling() -> None:
    image = ns.optics.speckled_scene(SHAPE, grain=2, looks=2, rng=0)
    scene_figure(image, ns.fit(image, "auto")).savefig(PATH.with_stem("despeckle"), dpi=100)


def kernels() -> None:
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(96, 96))
    neighbours, identity = sparse.kronsum(line, line), sparse.eye_array(96**2)
    factor = ns.kernels.LatticeCholesky(identity - 0.24 * neighbours, (96, 96))
    field = factor.sample(np.random.default_rng(0).standard_normal(96**2))
    figure = Figure((9, 3), layout="constrained")
    draw, spread, curve = figure.subplots(1, 3)
    draw.imshow(field.reshape(96, 96), cmap="gray")
    figure.colorbar(spread.imshow(factor.inverse().diagonal().reshape(96, 96)))
    rhos, logliks = np.linspace(0.225, 0.249, 25), []
    for rho in rhos:
        factor.refactor(matrix := identity - rho * neighbours)
        logliks.append((factor.logdet() - field @ (matrix @ field)) / 2)
    curve.plot(rhos, np.subtract(logliks, max(logliks)))
    draw.set(title="A draw")
    spread.set(title="Each pixel's variance")
    curve.set(title="Log-likelihood", xlabel="ρ")
    figure.savefig(PATH.with_stem("kernels"), dpi=100)


def gallery() -> None:
    speckle = ns.optics.pupil_speckle
    images = {
        "size 2 px": speckle(SHAPE, 2, rng=0),
        "size 6 px": speckle(SHAPE, 6, rng=0),
        "oblique": speckle(SHAPE, (3, 8), angle=40, rng=0),
        "Rician": speckle(SHAPE, 3, coherent_ratio=1.867, rng=0),
        "log-compressed": np.log(0.01 + speckle(SHAPE, (8, 3), rng=0)) + 5,
    }
    figure = Figure((9, 5.5), layout="constrained")
    for column, (name, image) in zip(figure.subplots(3, 5).T, images.items(), strict=True):
        rows = {"image": image} | {
            label: ns.fit(image, model).simulate(rng=1)
            for label, model in (('"auto"', "auto"), ("lattice model", None))
        }
        low, high = np.quantile(image, [0.002, 0.995])
        for axes, (label, frame) in zip(column, rows.items(), strict=True):
            axes.imshow(frame[SHOWN], cmap="gray", vmin=low, vmax=high)
            axes.set(xticks=[], yticks=[], ylabel=label if name == "size 2 px" else "")
        column[0].set_title(name)
    figure.savefig(PATH, dpi=100)
    Image.open(PATH).convert("L").save(PATH, optimize=True)


if __name__ == "__main__":
    gallery()
    despeckling()
    kernels()
