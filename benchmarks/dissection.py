"""Nested dissection beside CHOLMOD and PARDISO: ``python -m benchmarks.dissection [section ...]``.

The matrices are first-order SAR precisions. `solvers` finds each peer's best setting.
"""

import sys
import time
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

import napari_speckle as ns
from napari_speckle.kernels import LatticeCholesky, limit_threads
from napari_speckle.kernels.dissection.analysis import analyse as analyse_pattern
from napari_speckle.kernels.dissection.pattern import Pattern, read_matrix
from tests import physical

from . import chosen
from .fits import lattice_image, transform_time
from .kernels import once, speed_over, versus
from .masks import disk
from .solvers import PACKAGES, Shape, at_its_best, lattice_matrix
from .timing import best_time, peak_memory, row


def analyse(A: sparse.csc_matrix, shape: Shape) -> None:
    """Do all that `LatticeCholesky` does before it factors."""
    pattern = Pattern(read_matrix(A))
    analyse_pattern(np.ones(shape, bool), pattern.indptr, pattern.indices)


def kernel(shape: Shape) -> None:
    """Time every pass, and the factorisation against the peers'."""
    A, name, flat = lattice_matrix(shape)[0], f"{shape[0]}{'²³'[len(shape) - 2]}", len(shape) == 2
    factor, noise = (
        LatticeCholesky(A, shape),
        np.random.default_rng(0).normal(size=(A.shape[0], 64)),
    )
    passes = partial(factor.refactor, A), factor.inverse, partial(analyse, A, shape)
    ours, inverse, analysis = np.min([[once(each) for each in passes] for _ in range(5)], axis=0)
    first = best_time(partial(LatticeCholesky, A, shape), 2)
    one, many = (best_time(partial(factor.solve, B), 2) for B in (noise[:, 0], noise))
    row(f"{name}, factorisation, s", ours, "", repr(factor))
    for label, seconds, target in [
        ("analysis", analysis, "≤ 1"),
        ("both, in new memory", first, ""),
        ("inverse", inverse, "≤ 2.5"),
        ("one solve", one, ""),
        ("64 solves", many, ""),
    ]:
        row(f"{name}, {label}, time over that", seconds / ours, target, versus(seconds, ours))
    with limit_threads(1):
        alone = best_time(partial(factor.refactor, A), 3)
    del factor, passes
    for peer, target in zip(PACKAGES, ("≥ 2", "> 1"), strict=True):
        speed_over(f"{name}, speed over {peer}'s", ours, at_its_best(peer, shape), target * flat)
        speed_over("  both on one thread", alone, at_its_best(peer, shape, 1))


def domains(side: int, names: tuple[str, ...] = ("torus", "border", "disk")) -> None:
    """Time the factorisation of lattices that are no plain rectangle, under both stencils."""
    for domain, model in product(names, ("CAR", "SAR")):
        A, sites = lattice_matrix((side, side), domain, model)
        ours = best_time(partial(LatticeCholesky(A, sites).refactor, A), 5 if side > 200 else 50)
        theirs = at_its_best("CHOLMOD", (side, side), domain=domain, model=model)
        speed_over(f"{side}² {domain}, {model}, speed over CHOLMOD's", ours, theirs, "≥ 2")


def fits(side: int) -> None:
    """Time whole fits with a round mask, in our factorisations and transforms of that lattice."""
    (grains,), (A, sites) = physical.frames(1, (side, side)), lattice_matrix((side, side))
    ns.fit(grains[:160, :160], ns.SAR(), mask=disk(160), engine="dissection")  # compiles
    factorisation = best_time(partial(LatticeCholesky(A, sites).refactor, A))
    units = [
        ("our factorisation", factorisation, "≤ 20" * (side == 512)),
        ("rfft2", transform_time(side), "≤ 2,000" * (side == 1024)),
    ]
    for name, image in (("rough", lattice_image(side)), ("4-pixel grains", grains)):
        ours = min(once(partial(ns.fit, image, ns.SAR(), mask=disk(side))) for _ in range(2))
        for unit, seconds, target in units:
            label = f"fit {side}², round mask, {name}, over {unit}"
            row(label, ours / seconds, target, versus(ours, seconds))


def memory(models: dict[str, ns.SAR]) -> None:
    """Measure whole fits at 1024²."""
    for name, model in models.items():
        fit, start = (
            partial(ns.fit, lattice_image(1024), model, mask=disk(1024)),
            time.perf_counter(),
        )
        peak = peak_memory(fit) / 1e9
        row(f"fit 1024², {name}, peak GB", peak, "≤ 4", f"{time.perf_counter() - start:.0f} s")


def regions() -> None:
    """Time a 128² region of a frame of 4-pixel grains against its crop."""
    for side in (512, 2048):
        (image,), box = physical.frames(1, (side, side)), np.s_[200:328, 150:278]
        for name, pixels in (("square", np.ones((128, 128), bool)), ("round", disk(128))):
            mask = np.zeros(image.shape, bool)
            mask[box] = pixels
            ours = best_time(partial(ns.fit, image, ns.SAR(), mask=mask), 3)
            crop = best_time(partial(ns.fit, image[box], ns.SAR(), mask=pixels), 3)
            row(
                f"{name} region of {side}², time over its crop's",
                ours / crop,
                "",
                versus(ours, crop),
            )


SECTIONS = {
    "kernel-512": partial(kernel, (512, 512)),
    "kernel-1024": partial(kernel, (1024, 1024)),
    "kernel-48": partial(kernel, (48, 48, 48)),
    **{f"domains-{side}": partial(domains, side) for side in (100, 256, 512, 1024)},
    "fits-512": partial(fits, 512),
    "fits-1024": partial(fits, 1024),
    "regions": regions,
    "memory": partial(
        memory,
        {"SAR()": ns.SAR(), "asymmetric": ns.SAR(stencil={"rho": [(1, 0), (-1, 0), (0, -1)]})},
    ),
    "oblique": partial(memory, {"oblique": ns.SAR(radius=1, oblique=True)}),
}


def main(names: list[str]) -> None:
    """Print the named sections, or all."""
    for name in chosen(names, SECTIONS):
        SECTIONS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
