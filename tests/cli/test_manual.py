"""The manual's commands run, each page's in order, on small files of the names that they use."""

import re
from pathlib import Path

import av
import numpy as np
import physical
import pytest
import tifffile
from PIL import Image

from napari_speckle.cli import main

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = {  # but for the demo, which has tests of its own
    page.name: lines
    for page in sorted(DOCS.glob("*.md"))
    if (lines := re.findall(r"^napari-speckle (?!demo)(.*)", page.read_text("utf-8"), re.MULTILINE))
}
SIDE = 128
HALVES = (1 + np.indices((SIDE, SIDE))[1] // (SIDE // 2)).astype("u1")


def movie(length, side=SIDE):
    """Through the camera that the manual names."""
    return physical.recorded(physical.movie((length, side, side), 4), 200, 2.5, 100, 4)


def make(name, seed):
    """Write an input that a command names."""
    (frame,) = physical.frames(1, (SIDE, SIDE), grain=(2.5, 2.5), looks=3, rng=seed)
    if name in ("frames/", "photographs"):
        Path(name).mkdir()
        for k, image in enumerate(movie(40) if name == "frames/" else [frame]):
            tifffile.imwrite(Path(name, f"{k}.tif"), image.astype("f4"))
    elif name == "movie.avi":
        with av.open(name, "w") as file:
            stream = file.add_stream("ffv1", 50, width=SIDE, height=SIDE, pix_fmt="gray")
            for image in (movie(100) / 20).clip(0, 255).astype("u1"):
                file.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")))
            file.mux(stream.encode())
    elif name in ("dark.tif", "flat.tif"):
        light = np.full((5, SIDE, SIDE), float(name == "flat.tif"))
        tifffile.imwrite(name, physical.recorded(light, 200, 2.5, 100, 4), photometric="minisblack")
    elif name.endswith(".png"):
        Image.fromarray((0.4 * frame).astype("u1") if name == "scan.png" else HALVES).save(name)
    else:
        tifffile.imwrite(name, movie(2) if name == "dates.tif" else frame)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", COMMANDS)
def test_the_manuals_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line, command in enumerate(COMMANDS[page]):
        read = re.sub(r"--(out|map) \S+", "", command)
        for k, name in enumerate(re.findall(r"\S+\.(?:tif|png|avi)|frames/|photographs", read)):
            if not any(Path().glob(name)):
                make(name.replace("*", "1"), 10 * line + k)
        assert main(command.split()) == 0, command
