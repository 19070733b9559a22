"""What differs between systems: code pages, Windows' files and libraries, forks and cores."""

import builtins
import io
import os
import subprocess
import sys
import tempfile
from unittest.mock import Mock

import dask.array as da
import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle.batch.scheduling import FramePool
from napari_speckle.cli import main
from napari_speckle.kernels.machine.threads import limit_threads, thread_count
from napari_speckle.scenes import network

FORKING = """
import os, signal, sys
import numpy as np
from napari_speckle.kernels.machine.threads import limit_threads
from napari_speckle.scenes.network import infer

with limit_threads(2):
    before = infer(np.ones((64, 64))).scene
    if os.fork() == 0:
        signal.alarm(30)
        sys.exit(int(not np.array_equal(infer(np.ones((64, 64))).scene, before)))
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("散斑.npy", ns.optics.pupil_speckle((48, 48), 2, rng=0))


def test_a_table_on_standard_output_is_utf_8_whatever_the_code_page(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "cp1252"))
    assert main(["fit", "散斑.npy", "--model", "sar"]) == 0
    assert printed.getvalue().decode("utf-8").splitlines()[1].startswith("散斑.npy,")


def test_an_unwritable_folder_is_refused_at_the_first_try_as_windows_reports_it(
    monkeypatch, capsys
):
    refuse = Mock(side_effect=[PermissionError(13, "Access is denied")])
    monkeypatch.setattr(os, "open", refuse)
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    assert main(["fit", "散斑.npy", "--out", "a.csv"]) == 2
    assert "Cannot write in" in capsys.readouterr().err and refuse.call_count == 1


def test_a_runtime_that_does_not_load_after_pyqt5_gets_a_remedy(monkeypatch):
    usual = builtins.__import__

    def failing(name, *arguments, **options):
        if name == "onnxruntime":
            raise ImportError("DLL load failed")
        return usual(name, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(network, "_sessions", {})
        patch.setattr(builtins, "__import__", failing)
        patch.setattr(sys, "platform", "win32")
        patch.setitem(sys.modules, "PyQt5", Mock())
        with pytest.raises(ImportError, match=r"DLL load failed.*uninstall PyQt5"):
            network.infer(np.ones((32, 32)))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_despeckles_and_ends_after_its_parent_used_two_threads():
    assert subprocess.run([sys.executable, "-c", FORKING]).returncode == 0


@pytest.mark.parametrize(
    ("side", "workers", "at_once", "threads"),
    [(64, None, 16, 16), (1024, None, 2, 16), (1024, 4, 4, 4), (1024, 1, 1, 1)],
)
def test_large_frames_are_despeckled_few_at_a_time_on_many_cores(side, workers, at_once, threads):
    frames = da.zeros((40, side, side), chunks=(1, side, side))
    with limit_threads(16), FramePool(frames, workers) as pool:
        assert (pool.at_once, pool.submit(thread_count).result()) == (at_once, threads)
