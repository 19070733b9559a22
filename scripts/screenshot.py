"""Make the pictures in docs/images, from the sample data in a real window.

With no display: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/screenshot.py
"""

from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_speckle import Grain
from napari_speckle.plugin import demo
from napari_speckle.plugin.widgets.docking import FIT, SIMULATE, open_widget

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
WINDOW = (1366, 768)


def settle(widget):
    """Let a widget finish its work, and the window draw the result."""
    while True:
        busy = widget.runner.busy
        loop = QEventLoop()
        QTimer.singleShot(400, loop.quit)
        loop.exec()
        if not busy:
            return


def picture(widget):
    settle(widget)
    image = widget.parent().grab().toImage()
    image = image.convertToFormat(image.Format.Format_RGBA8888)
    return Image.frombytes("RGBA", (image.width(), image.height()), bytes(image.constBits()))


def save_window(viewer, widget, name):
    settle(widget)
    image = Image.fromarray(viewer.window.screenshot(flash=False))
    image.convert("RGB").save(FOLDER / name, optimize=True)


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    viewer = napari.Viewer(title="napari-speckle")
    viewer.theme = "dark"
    viewer.window.set_geometry(0, 0, *WINDOW)
    demo.start(viewer)
    fit = open_widget(viewer, FIT)
    save_window(viewer, fit, "screenshot.png")

    fit.results.turn_to("Fidelity")
    settle(fit)
    fit.scroller.verticalScrollBar().setValue(fit.results.y())
    pictures = [picture(fit), picture(open_widget(viewer, SIMULATE))]

    statistics = open_widget(viewer, "Speckle statistics")
    statistics.other.value = viewer.layers[-1]
    statistics.run()
    settle(statistics)
    statistics.view.which.value = "Autocorrelation"
    pictures.append(picture(statistics))

    viewer.layers.clear()
    viewer.open_sample("napari-speckle", "dynamic")
    stacks = open_widget(viewer, "Fit stacks and maps")
    stacks.options.kind.value = Grain
    stacks.run()
    pictures.append(picture(stacks))

    viewer.layers.clear()
    viewer.canvas.grid.enabled = False
    viewer.open_sample("napari-speckle", "surfaces")
    boxes = [[(8, left), (247, left + 235)] for left in (8, 268)]
    fit.picker.mask_layer.value = viewer.add_shapes(
        boxes, face_color="transparent", edge_color="yellow", edge_width=2
    )
    fit.picker.part.value, fit.options.kind.value = "each region on its own", Grain
    open_widget(viewer, FIT).fit()
    viewer.reset_view()
    save_window(viewer, fit, "regions.png")
    viewer.close()

    width, height = (min(sides) for sides in zip(*(p.size for p in pictures), strict=True))
    sheet = Image.new("RGB", (len(pictures) * (width + 4) - 4, height), "white")
    for index, part in enumerate(pictures):
        sheet.paste(part, (index * (width + 4), 0))
    sheet.save(FOLDER / "widgets.png", optimize=True)


if __name__ == "__main__":
    main()
