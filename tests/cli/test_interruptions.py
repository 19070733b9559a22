"""TERM and a closed terminal keep what is finished, and leave no draft."""

import csv
import os
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle.cli import despeckle, main
from napari_speckle.jobs import pairs

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")

IMAGE = ns.optics.pupil_speckle((64, 80), 2, looks=4, mean=50, rng=0)
# The terminal's other end is closed as the second file is opened, as its window would close it.
IN_A_TERMINAL = """
import os, signal, sys, time
from napari_speckle.cli import main, reading

signal.signal(signal.SIGHUP, signal.SIG_DFL)
window, terminal = os.openpty()
os.login_tty(terminal)
sys.stdout, sys.stderr = open(1, "w"), open(2, "w", buffering=1)
read_image = reading.read_image

def close_the_window(path, **options):
    if path.name == "b.npy":
        os.close(window)
        time.sleep(60)
    return read_image(path, **options)

reading.read_image = close_the_window
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "a.npy", "b.npy":
        np.save(name, IMAGE)


@pytest.fixture(params=["SIGTERM", "SIGHUP"])
def stop(request):
    """Send the signal, which the tests' own process may have been told to ignore."""
    number = getattr(signal, request.param)
    inherited = signal.signal(number, signal.SIG_DFL)
    yield lambda *_: signal.raise_signal(number)
    signal.signal(number, inherited)


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("command", "files"),
    [("fit --out", []), ("despeckle --method lee --table", ["a-scene.tif"])],
)
def test_a_closed_terminal_keeps_the_finished_rows(command, files):
    arguments = [*command.split(), "table.csv", "a.npy", "b.npy"]
    assert subprocess.run([sys.executable, "-c", IN_A_TERMINAL, *arguments]).returncode == 130
    assert [row["file"] for row in rows_of("table.csv")] == ["a.npy"]
    assert {path.name for path in Path().iterdir()} == {"a.npy", "b.npy", "table.csv", *files}


def test_no_draft_is_left(stop, monkeypatch):
    monkeypatch.setattr(despeckle, "as_given", stop)
    assert main(["despeckle", "a.npy", "--method", "lee"]) == 130
    assert {path.name for path in Path().iterdir()} == {"a.npy", "b.npy"}


def test_nohup_is_obeyed(monkeypatch):
    def hang_up(_, image, *rest):
        os.kill(os.getpid(), signal.SIGHUP)
        return image

    monkeypatch.setattr(despeckle, "as_given", hang_up)
    inherited = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert main(["despeckle", "a.npy", "--method", "lee"]) == 0
    finally:
        signal.signal(signal.SIGHUP, inherited)


@pytest.mark.parametrize("files_written", [0, 5, 9])
def test_pairs_keep_their_list_and_seed(stop, monkeypatch, capsys, files_written):
    calls, stored_as = count(), pairs.stored_as

    def stop_in_time(*arguments):
        return stop() if next(calls) == files_written else stored_as(*arguments)

    ns.fit(IMAGE).save("fit.json")
    monkeypatch.setattr(pairs, "stored_as", stop_in_time)
    command = ["simulate", "fit.json", "--clean", ".", "--count", "3"]
    assert main([*command, "--out", "cut"]) == 130
    *done, last = rows_of("cut/pairs.csv")
    assert len(done) == files_written // 2 and last["status"] == "interrupted"
    assert last["seed"] in capsys.readouterr().err
    listed = {row[side] for row in done for side in pairs.SIDES}
    assert {path.relative_to("cut").as_posix() for path in Path("cut").glob("*/*")} == listed
    assert main([*command, "--out", "whole", "--seed", last["seed"]]) == 0
    assert rows_of("whole/pairs.csv")[: len(done)] == done
    assert all(Path("cut", x).read_bytes() == Path("whole", x).read_bytes() for x in listed)
