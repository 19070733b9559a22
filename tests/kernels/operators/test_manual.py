"""The manual's code for JAX and PyTorch, and their example, which need the frameworks."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("framework", ["jax", "torch"])
def test_the_manuals_gradient_is_the_dense_one(framework):
    pytest.importorskip(framework)
    page, names = (ROOT / "docs/numba-and-jax.md").read_text("utf-8"), {}
    shared, *blocks = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    exec(shared + next(block for block in blocks if f"import {framework}" in block), names)
    W, y = names["W"].toarray(), np.asarray(names["y"])
    inverse = np.linalg.inv(np.eye(len(W)) - 0.2 * W)
    slope = -np.trace(inverse @ W) + y @ inverse @ W @ inverse @ y
    assert float(names["slope"]) == pytest.approx(slope, rel=1e-10)


def test_the_example_finds_the_truth_within_its_errors(monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.setattr(sys, "argv", ["ocean.py", "96"])
    names = runpy.run_path(str(ROOT / "examples/operators/ocean.py"))
    assert names["best"].success and (names["errors"] < 0.5).all()
    assert (abs(names["best"].x - names["truth"]) < 3 * names["errors"]).all()


def test_a_framework_loads_only_when_it_is_asked_for():
    code = (
        "import sys; from napari_speckle import kernels; print({'jax', 'torch'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
