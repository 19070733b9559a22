"""A cached kernel is used only while it is whole, and while no kernel's source has changed."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from napari_speckle import kernels
from napari_speckle.kernels.machine.compiling import jit

CALLEE = """
from ..machine.compiling import inner
@inner
def step(): return {}
"""
CALLER = """
from ..machine.compiling import jit
from ..spectral.callee import step
@jit
def advance(x): return x + step()
"""


def test_a_change_to_a_callee_is_noticed(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(kernels.__file__).parent, tmp_path / "copied", ignore=ignore)
    (copy / "windows/caller.py").write_text(CALLER)
    code = "from copied.windows.caller import advance as f; print(f(10), len(f.stats.cache_hits))"

    def run(step):
        (copy / "spectral/callee.py").write_text(CALLEE.format(step))
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert [run(1), run(1), run(2)] == ["11 0", "11 1", "12 0"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call a kernel as a new process would. Return its result, and whether it was cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "cached_source.py").write_text("def shifted(x): return x + 0x1122334455667788")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cached_source", raising=False)
    function = importlib.import_module("cached_source").shifted

    def call(x=0):
        kernel = jit(function)
        return kernel(x) - 0x1122334455667788, bool(kernel.stats.cache_hits)

    assert call() == (0, False)
    return call


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbi", lambda data: b"not a pickle"),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", lambda data: bytes(len(data))),
        ("nbc", lambda data: data.replace(b"\x88\x77", b"\x89\x77")),  # the constant, in the code
    ],
)
def test_a_damaged_file_is_compiled_again_and_mended(tmp_path, run, suffix, damage):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(0, False), (0, True)]


def test_code_filed_under_another_signature_is_not_run(tmp_path, run):
    """Two processes that compile at once can each choose the same name."""
    run(0.0)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    assert run() == (0, False)


def test_a_cache_that_cannot_be_read_or_written_is_done_without(tmp_path, run):
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert run() == (0, False)
