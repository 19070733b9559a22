"""The buttons that save and load a fit."""

from collections.abc import Callable
from functools import partial

from magicgui.widgets import PushButton

from ..fits import LayerFit
from .controls import button
from .dialogs import ask_path
from .panel import Panel

KINDS = "Speckle fit (*.json)"


def load_button(panel: Panel, offer: Callable[[LayerFit], object]) -> PushButton:
    """A button that asks for a saved fit, and passes it on."""

    def load() -> None:
        if path := ask_path(panel, "Load a fit", KINDS):
            panel.runner.start(partial(LayerFit.load, path), offer)

    return panel.launcher("Load fit…", "Read a saved fit, to simulate from.", load)


def save_button(panel: Panel, current: Callable[[], LayerFit]) -> PushButton:
    """A button that saves a fit."""

    def save() -> None:
        result = current()
        if path := ask_path(panel, "Save the fit", KINDS, "fit.json"):
            result.fit.save(path)

    return button("Save fit…", "Save all that simulation needs, but not the image.", save)
