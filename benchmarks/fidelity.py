"""How well simulations pass for the image: ``python -m benchmarks.fidelity [FOLDER]``.

It takes pupil speckle, and every ``.npy`` image in FOLDER (by default ``../shared/data/patches``).
For 20 simulations by each method it prints the largest difference between their mean
autocorrelation and the image's over lags −5…5, the median Kolmogorov–Smirnov distance, and the
relative error of the mean contrast.
"""

import sys
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import stats

import napari_speckle as ns

from . import DATA

COUNT = 20
PATCHES = DATA / "patches"


def images(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the real images, then pupil speckle 30 grains across."""
    for path in sorted(folder.glob("*.npy")):
        yield path.stem, np.load(path).astype(float)
    for grain in (2, 3, 4, 6, 8, 12):
        yield f"grain {grain}", ns.optics.pupil_speckle((30 * grain,) * 2, grain, rng=grain)
    yield "oblique 3 × 8", ns.optics.pupil_speckle((240, 240), (3, 8), angle=40, rng=0)


def by_gstools(image: np.ndarray) -> np.ndarray:
    """Fit an anisotropic stable variogram with a nugget along both axes, and simulate it."""
    import gstools

    scaled = (image - image.mean()) / image.std()
    lags = np.arange(1, 16)
    variograms = [gstools.vario_estimate_axis(scaled, axis)[lags] for axis in "xy"]
    model = gstools.Stable(dim=2)
    model.fit_variogram(
        lags, variograms, sill=1.0, init_guess={"len_scale": 2.0, "default": "default"}
    )
    field, grid = gstools.SRF(model, mode_no=500), [np.arange(side) for side in image.shape]
    return image.mean() + image.std() * np.array(
        [field.structured(grid, seed=k) for k in range(COUNT)]
    )


def errors(image: np.ndarray, draws: np.ndarray) -> list[float]:
    """Return the three errors of a stack of simulations."""
    mean = np.mean([ns.stats.autocorrelation(draw) for draw in draws], axis=0)
    distances = [stats.ks_2samp(image.ravel(), d.ravel(), method="asymp").statistic for d in draws]
    contrast = np.mean(draws.std((1, 2)) / np.abs(draws.mean((1, 2)))) / (
        image.std() / image.mean()
    )
    return [
        np.abs(mean - ns.stats.autocorrelation(image)).max(),
        np.median(distances),
        abs(contrast - 1),
    ]


def main(folder: Path) -> None:
    """Print the table, as Markdown."""
    methods = {
        "auto": lambda image: ns.fit(image, "auto").simulate(rng=0, count=COUNT),
        "default": lambda image: ns.fit(image).simulate(rng=0, count=COUNT),
    }
    if find_spec("gstools"):
        methods["GSTools"] = by_gstools
    warnings.simplefilter("ignore")  # misfits are what is being measured

    def show(name: str, triples: np.ndarray) -> None:
        cells = (f"{acf:.3f} / {ks:.3f} / {contrast:.1%}" for acf, ks, contrast in triples)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    print("Autocorrelation error / KS distance / contrast error; targets 0.08 / 0.03 / 3%")
    print(f"| Image | {' | '.join(methods)} |\n{'| --- ' * (len(methods) + 1)}|")
    table = []
    for name, image in images(folder):
        table.append(np.array([errors(image, method(image)) for method in methods.values()]))
        show(name, table[-1])
    show("median", np.median(table, axis=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else PATCHES)
