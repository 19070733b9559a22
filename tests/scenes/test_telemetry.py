"""ONNX Runtime's telemetry is off. A stand-in takes its place, so no failure here can send any."""

import os
import subprocess
import sys

import pytest

STAND_IN = """
import os
from unittest.mock import MagicMock as SessionOptions

events = [f"loaded with {os.environ.get('ORT_DISABLE_TELEMETRY')}"]

def disable_telemetry_events():
    events.append("disabled")

def InferenceSession(*_):
    raise InterruptedError(", ".join([*events, "session"]))
"""
PROGRAM = """
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import napari_speckle as ns

if __name__ == "__main__":
    image = np.random.default_rng(0).exponential(size=(64, 64))
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        print(worker.submit(ns.despeckle, image).exception())
    try:
        ns.measure(image)
    except InterruptedError as error:
        print(error)
"""


@pytest.mark.parametrize("inherited", [{}, {"ORT_DISABLE_TELEMETRY": "0"}])
def test_it_is_off_before_the_runtime_loads_in_a_worker_and_in_the_program(tmp_path, inherited):
    (tmp_path / "onnxruntime.py").write_text(STAND_IN)
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("ORT_")}
    environment |= inherited | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["loaded with 1, disabled, session"] * 2, done.stderr
