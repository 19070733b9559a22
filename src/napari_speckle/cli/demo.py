"""``napari-speckle demo``: the plugin at work or, where no window can open, its results."""

import os
import subprocess
import sys
from argparse import Namespace

from .console import Exit, say
from .paths import check_outputs

PROBE_SECONDS = 60
WINDOWLESS_PLATFORMS = ("offscreen", "minimal")
# Qt aborts the whole process if it cannot reach the display, so another process finds out.
PROBE = """
import sys
try:
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
except ImportError:
    pass
try:
    import napari
    from qtpy import QtGui, QtWidgets
except Exception as error:
    sys.exit(f'napari or Qt does not load ({error}). Try pip install "napari-speckle[all]"')
application = QtWidgets.QApplication(["probe"])
if not application.screens():
    sys.exit("Qt finds no screen")
if not QtGui.QOpenGLContext().create():
    sys.exit("the display has no OpenGL")
"""


def run(arguments: Namespace) -> Exit:
    """Open napari if a window can open; otherwise print the sample's fit, and draw it."""
    wanted = arguments.open_demo and not arguments.no_window
    obstacle = window_obstacle() if wanted else "none was asked for"
    if obstacle is None:
        arguments.open_demo()
        return Exit.DONE

    from ..fitting.api import fit
    from ..images.writers import write_figure
    from ..optics import DEMO_SAMPLE, DEMO_SHAPE, speckled_scene
    from ..plots.fits import scene_figure

    check_outputs([arguments.out], [], arguments.overwrite)
    if arguments.out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"{arguments.out} must end in .png, .pdf or .svg.")
    print(f"No window opens: {obstacle}.", flush=True)
    say("Fitting a sample. The first run compiles the kernels, which takes a while.")
    image = speckled_scene(DEMO_SHAPE, **DEMO_SAMPLE)
    best = fit(image, "auto")
    print(f'\nFrom ns.fit(image, "auto"):\n{best}')
    write_figure(arguments.out, scene_figure(image, best), vars(best.provenance), dpi=150)
    print(f"\nThe sample, its scene and a simulation are side by side in {arguments.out}")
    return Exit.DONE


def window_obstacle() -> str | None:
    """Return why napari could not open a window here, or None if it could."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if platform.lower().startswith(WINDOWLESS_PLATFORMS):
        return f"QT_QPA_PLATFORM is {platform}"
    displays = [os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")]
    if sys.platform not in ("win32", "darwin") and not any(displays):
        return "there is no display (neither DISPLAY nor WAYLAND_DISPLAY is set)"
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", PROBE],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return f"the display did not answer in {PROBE_SECONDS} seconds"
    if probe.returncode == 0:
        return None
    lines = probe.stderr.strip().splitlines() or [f"exit code {probe.returncode}"]
    if probe.returncode == 1:
        return lines[-1].rstrip(".")
    return f"Qt cannot reach the display, or lacks a system library ({lines[0].rstrip('.')})"
