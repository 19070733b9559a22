"""A scene and its speckle as layers: of one fit, or of each frame of a stack."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import batch
from ..batch.scenes import PARTS
from ..images.frames import computed, gathered
from ..kernels.machine.threads import thread_count
from .fits import LayerFit, with_images
from .masks import masked
from .outputs import LAZY_PIXELS, NewLayer, colours
from .placement import Placement
from .reports import Report, origin
from .source import as_source

NAMES = dict(
    zip(PARTS, ("scene", "scene uncertainty", "contrast map", "speckle alone"), strict=True)
)
STRUCTURE = "structure left"
STRUCTURE_COLOURS = {"colormap": "red", "contrast_limits": (0.8, 1.5), "blending": "additive"}


def scene_layers(result: LayerFit) -> dict[str, NewLayer]:
    """The "scene" of a fit, and its "scene uncertainty", "contrast map" and "speckle alone".

    "structure left" is over 1 where that is not even speckle. A loaded fit holds no image, so it
    has neither of the last two.
    """
    parts = PARTS if result.fit.has_image else PARTS[:-1]
    images = {NAMES[part]: getattr(result.fit, part) for part in parts}
    if result.fidelity and result.fidelity.structure is not None:
        images[STRUCTURE] = result.fidelity.structure
    return _layers(images, result.placement, result.metadata(), result.region)


def despeckle_layer(
    layer: Any, *, mask: Any = None, axis: int | None = None, **options: Any
) -> Report:
    """Separate each frame of a stack from its speckle, into the layers of `scene_layers`.

    The arguments are those of `fit_layer_frames`, with the options of
    `napari_speckle.batch.despeckle`. A large stack is worked out as it is looked at.
    """
    source, pixels = masked(as_source(layer), mask)
    axis = source.time_axis(axis)
    options = with_images(options, source)
    parts: Any = batch.despeckle(source.view(axis), mask=pixels, **options).parts
    if lazy := parts.size > len(PARTS) * LAZY_PIXELS:
        notes = ["The stack is large, so each frame is separated when it is looked at."]
    else:
        parts = gathered(parts, thread_count(), "Separating scenes from their speckle")
        failed = np.flatnonzero(np.isnan(parts[:, 0]).all(axis=(1, 2))).tolist()
        notes = [f"These frames have no scene, and are blank: {failed}."] * bool(failed)
    images = {name: parts[:, k] for k, name in enumerate(NAMES.values())}
    placement = source.series(axis).binned(options.get("binning", 1))
    layers = _layers(images, placement, {"fitted": source.name}, "", axis)
    return Report(
        f"The scene of each of the {len(parts)} frames of {source.name}",
        [],
        notes=notes + source.notes,
        layers=[*in_order(layers)],
        about=origin(source.name, source, mask),
        troubled=bool(notes) and not lazy,
    )


def in_order(layers: Mapping[str, NewLayer]) -> list[NewLayer]:
    """The scene last, and so on top. The others are hidden, or their colour bars would mislead."""
    names = ("speckle alone", "contrast map", "scene uncertainty")
    under = (layers[name] for name in names if name in layers)
    hidden = [replace(each, display=(each.display or {}) | {"visible": False}) for each in under]
    return [*hidden, layers["scene"]]


def _layers(
    images: Mapping[str, Any],
    placement: Placement,
    metadata: dict[str, Any],
    region: str,
    axis: int | None = None,
) -> dict[str, NewLayer]:
    layers = {}
    for name, data in images.items():
        first = data if axis is None else computed(data[0], scheduler="synchronous")
        grey, display = name == "speckle alone", None
        if name == STRUCTURE:
            display = STRUCTURE_COLOURS
        elif name != "scene":
            display = colours(first, "gray" if grey else "viridis")
        suffix, bar = f"{region} {name}".strip(), name in ("contrast map", "scene uncertainty")
        layers[name] = NewLayer(data, placement, suffix, metadata, display, axis, bar)
    return layers
