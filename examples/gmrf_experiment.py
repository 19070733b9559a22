"""The GMRF paper's comparison of ML and ReML: ``gmrf_experiment.py [REPLICATES]``.

Its means are spanned by eigenvectors of H, so by its theorems each estimate depends on the data
only through one quotient. That lets all the replicates be solved at once; `ns.fit` is run on some
of them as a check. Prints a table and writes gmrf-experiment.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

import napari_speckle as ns

SIDES, MEANS, VARIANCE = (12, 20, 32), ("M0", "M1", "M2"), 4.0
PHIS = np.array([0, 0.25, 0.5, 0.6, 0.75, *np.arange(1, 10.5, 0.5)])
TABULATED = np.expm1(np.linspace(0, 20, 8001))
PRINTED = (0.6, 2, 10)


def fixed_modes(eigenvalues, mean):
    """The eigenvectors that span the mean; the constant one comes first."""
    order = np.argsort(eigenvalues, kind="stable")
    return {"M0": order[:1], "M1": np.r_[order[0], order[-4:]], "M2": order[:5]}[mean]


def estimates(squares, energies, eigenvalues):
    """φ and σ² for each replicate, from rᵀr and rᵀHr. NaN where there is no estimate."""
    weights = 1 / (1 + np.outer(TABULATED, eigenvalues))
    expected = weights @ eigenvalues / weights.sum(axis=1)  # falls as φ grows
    phi = np.interp(-energies / squares, -expected, TABULATED, right=np.nan)
    return phi, (squares + phi * energies) / len(eigenvalues)


def check(image, columns, results):
    """Fit one replicate in the ordinary way, and compare."""
    for method, (phi, _) in results.items():
        fit = ns.fit(image, ns.Laplacian(), method, covariates=list(columns[1:]))
        np.testing.assert_allclose(fit.params["phi"], phi[0], rtol=1e-3, atol=1e-5)


def run(side, replicates):
    """Yield (mean, φ, statistics) over the grid for one lattice."""
    line = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    eigenvalues = np.add.outer(line, line).ravel()
    basis = fft.idctn(np.eye(side**2).reshape(-1, side, side), axes=(1, 2), norm="ortho")
    rng = np.random.default_rng(side)
    for phi in PHIS:
        truth = {"phi": phi, "field_variance": VARIANCE}
        images = ns.simulate(ns.Laplacian(), truth, (side, side), rng=rng, count=replicates)
        power = fft.dctn(images, axes=(1, 2), norm="ortho").reshape(replicates, -1) ** 2
        for mean in MEANS:
            fixed = fixed_modes(eigenvalues, mean)
            free = np.isin(np.arange(side**2), fixed, invert=True)
            sums = power @ free, power @ (free * eigenvalues)
            results = {
                "ml": estimates(*sums, eigenvalues),
                "reml": estimates(*sums, eigenvalues[free]),
            }
            check(images[0] + basis[fixed].sum(axis=0), basis[fixed], results)
            row = {"no ReML estimate": np.isnan(results["reml"][0]).mean()}
            for method, name in (("ml", "ML"), ("reml", "ReML")):
                found, variance = results[method]
                row[f"φ = 0, {name}"] = np.mean(found == 0)
                row[f"RMSE φ, {name}"] = np.sqrt(np.nanmean((found - phi) ** 2))
                row[f"RMSE σ², {name}"] = np.sqrt(np.nanmean((variance - VARIANCE) ** 2))
            yield mean, phi, row


def main(replicates):
    table = {(side, mean, phi): row for side in SIDES for mean, phi, row in run(side, replicates)}
    names = sorted(
        table[12, "M0", 0], key=lambda name: ("no" not in name, "RMSE" in name, "σ" in name)
    )
    print(f"| Lattice | Mean | φ | {' | '.join(names)} |\n{'| --- ' * (len(names) + 3)}|")
    for side, mean, phi in sorted(key for key in table if key[2] in PRINTED):
        cells = " | ".join(f"{table[side, mean, phi][name]:.3g}" for name in names)
        print(f"| {side}² | {mean} | {phi:g} | {cells} |")

    figure = Figure((11, 3.4), layout="constrained")
    shown = ("no ReML estimate", "RMSE φ, ML", "RMSE φ, ReML")
    for axes, name in zip(figure.subplots(1, 3), shown, strict=True):
        for colour, side in enumerate(SIDES):
            for mean, dashes in zip(MEANS, ("-", ":", "--"), strict=True):
                values = [table[side, mean, phi][name] for phi in PHIS]
                axes.plot(PHIS, values, dashes, color=f"C{colour}", label=f"{side}², {mean}")
        axes.set(xlabel="true φ", title=name, yscale="log" if "RMSE" in name else "linear")
    figure.axes[0].legend(fontsize=8)
    figure.savefig("gmrf-experiment.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
