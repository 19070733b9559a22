"""Other programs on the same job, where installed: ``python -m benchmarks.peers [peer ...]``."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import napari_speckle as ns
from tests import physical

from . import BARE, chosen
from .fits import PARAMS, lattice_image
from .settings import gstools_time, peer_time, runs_by_threads
from .timing import best_time, row
from .varying import ramp


def spreg() -> None:
    """ML for SAR without noise, which is spreg's spatial error model."""
    from libpysal.weights import lat2W
    from spreg import ML_Error

    image = lattice_image(63)
    # spreg searches −1 < ρ < 1, so weights of ¼ give it our model and our range.
    weights = lat2W(*image.shape)
    weights = type(weights)(
        weights.neighbors, {k: [0.25] * len(v) for k, v in weights.neighbors.items()}
    )
    covariate = np.random.default_rng(0).normal(size=image.shape)  # it insists on one
    ours = partial(ns.fit, image, ns.SAR(noise=False), method="ml", covariates=covariate)
    # Of its other methods, "full" is dense and slower, and "ord" rescales the weights' rows.
    fit = partial(ML_Error, image.reshape(-1, 1), covariate.reshape(-1, 1), weights, method="LU")
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, theirs = peer_time(fit, 1), fit()
    detail = f"{seconds:.1f} s; rho {theirs.lam / 4:.6f} against our {ours().params['rho']:.6f}"
    row(f"ML fit {len(image)}², speed over spreg's ML_Error", seconds / best_time(ours), "", detail)


def gstools() -> None:
    """One draw of a field with about the same correlation length."""
    import gstools

    model, grid = gstools.Matern(dim=2, len_scale=2, nu=1), [np.arange(512)] * 2
    ours = best_time(partial(ns.simulate, ns.SAR(), PARAMS, (512, 512), rng=0))
    theirs = gstools_time(partial(gstools.SRF(model).structured, grid, seed=0))
    row(
        "sample 512², speed over GSTools' default generator",
        theirs / ours,
        "",
        f"{ours * 1e3:.1f} ms against {theirs:.1f} s",
    )


def quickest(command: list, folder: str) -> list[float]:
    """The numbers that a program prints last, seconds first, under its best thread setting."""
    return min([*map(float, words)] for _, words in runs_by_threads(command, folder))


def run_r(script: str, **tables: np.ndarray) -> list[float]:
    """The numbers that one of the scripts in tmb/ prints last, given these tables as text files."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(Path(__file__).parent / "tmb", folder, dirs_exist_ok=True)
        for name, table in tables.items():
            np.savetxt(Path(folder) / f"{name}.txt", table)
        return quickest(["Rscript", script], folder)


def tmb() -> None:
    """The paper's model by ReML, with standard errors. Compiling the template is not counted."""
    image = lattice_image(251)
    seconds, rho, loglik = run_r("fit.R", image=image)
    fit = ns.fit(image)
    gaps = abs(rho - fit.params["rho"]), abs(loglik - fit.loglik)
    detail = f"{seconds:.0f} s; rho off by {gaps[0]:.0e}, loglik by {gaps[1]:.0e}"
    for engine in ("spectral", "band"):
        ours = best_time(partial(ns.fit, image, engine=engine), 3)
        row(f"ReML fit 251², {engine} engine, speed over TMB", seconds / ours, "", detail)


def tmb_varying() -> None:
    """The same with 4 × 4 maps of ρ and of the variance, made of the same functions."""
    image = physical.varying_autoregression(ramp(0.08, 0.2, 128), 1, 0.5)
    fit = (ours := partial(ns.fit, image, ns.SAR(varying=(4, 4))))()
    basis = fit.model.basis.expand(np.eye(16), image.shape).reshape(16, -1).T
    seconds, climb, loglik = run_r("varying.R", image=image, basis=basis)
    detail = f"{seconds:.0f} s, {climb:.0f} before errors; loglik off by {fit.loglik - loglik:.0e}"
    row("Varying fit 128², speed over TMB", seconds / best_time(ours, 3), "≥ 20", detail)


def whittle() -> None:
    """A Gaussian beam's speckle with noise. The peer fits one isotropic profile, with no errors."""
    (image,) = physical.frames(1, (251, 251), "gaussian", noise=0.25)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "image.npy", image)
        command = [os.environ["WHITTLE_PYTHON"], Path(__file__).parent / "whittle/fit.py", path]
        seconds, width = quickest(command, folder)
    for model in (ns.Grain(), ns.Grain("gaussian")):
        ours, size = (
            best_time(partial(ns.fit, image, model, **BARE)),
            ns.fit(image, model, **BARE).row()["grain_size"],
        )
        detail = f"{ours * 1e3:.0f} ms against {seconds:.2f} s; width {size:.2f} and {width:.2f}"
        row(f"{model!r} 251², speed over its peer", seconds / ours, "≥ 5", detail)


def installed(name: str) -> bool:
    """Whether a peer can be run."""
    if name == "whittle":
        return "WHITTLE_PYTHON" in os.environ
    if not name.startswith("tmb"):
        return find_spec(name) is not None
    command = ["Rscript", "-e", "library(TMB)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def main(names: list[str]) -> None:
    """Print the named peers, or all."""
    peers = {peer.__name__: peer for peer in (spreg, gstools, tmb, tmb_varying, whittle)}
    for name in chosen(names, peers):
        if installed(name):
            peers[name]()
        else:
            row(name, "skipped", "", "not installed")


if __name__ == "__main__":
    main(sys.argv[1:])
