"""A scene in a saved fit."""

from typing import Any

import numpy as np

from ...images import Array, check_count, check_number
from ...images.camera import Camera
from ...scenes.illumination import Lighting
from ...scenes.scene import Scene, Stepped
from ...synthesis.forward import ForwardModel
from .encoding import decode_array, decode_finite, decode_number, decode_range, decode_surface

# The shape of each map's table.
MAPS = {"relief": (2, None), "contrast": (None,), "blank": (None,), "error": (None,)}


def scene_document(forward: ForwardModel) -> dict[str, Any]:
    """The keys "illumination", "scene" and "outline"."""
    document: dict[str, Any] = dict.fromkeys(("illumination", "scene", "outline"))
    if forward.outline is not None:
        document["outline"] = np.packbits(forward.outline, axis=1)
    if (scene := forward.scene) is None:
        return document
    if lighting := scene.lighting:
        numbers = {"mean": lighting.mean, "exponent": lighting.exponent}
        document["illumination"] = {"log_light": vars(lighting.log_light)} | numbers
    plain = "mean", "spread", "ends", "quiet_share", "recorded"
    saved = {name: getattr(scene, name) for name in plain}
    saved |= {name: (part := getattr(scene, name)) and _packed(part) for name in MAPS}
    return document | {"scene": saved | {"camera": scene.camera and vars(scene.camera)}}


def read_scene(document: dict[str, Any], shape: tuple[int, int]) -> Scene | None:
    """A file of version 1 has only an "illumination", which is then its scene, with no error."""
    lighting = None
    if (saved := document["illumination"]) is not None:
        numbers = (check_number(saved[key], key) for key in ("mean", "exponent"))
        lighting = Lighting(decode_surface(saved["log_light"], shape), *numbers)
    if (saved := document.get("scene")) is None:
        if lighting is None:
            return None
        mean = lighting.mean or decode_number(document["plain_mean"])
        return Scene(shape, float(mean), lighting=lighting)
    maps = {name: _unpacked(saved[name], name, shape) for name in MAPS}
    return Scene(
        shape,
        check_number(saved["mean"], "mean") if any(maps.values()) else decode_number(saved["mean"]),
        decode_number(saved["spread"]),
        lighting,
        ends=decode_range(saved["ends"]),
        camera=None if saved["camera"] is None else Camera(**saved["camera"]),
        quiet_share=check_number(saved["quiet_share"], "quiet_share", minimum=0, maximum=1),
        recorded=saved.get("recorded") is True,
        **maps,
    )


def read_outline(document: dict[str, Any], shape: tuple[int, int]) -> Array | None:
    """True inside the mask."""
    if (saved := document.get("outline")) is None:
        return None
    bits = decode_finite(saved, (shape[0], -(-shape[1] // 8))).astype(np.uint8)
    return np.unpackbits(bits, axis=1, count=shape[1]).astype(bool)


def _packed(part: Stepped) -> dict[str, Any]:
    """Neighbours are alike, so the steps are kept as differences, a plane for each byte."""
    changes = np.diff(part.steps.astype(np.int32), axis=0, prepend=0).astype(np.int16)
    folded = ((changes << 1) ^ (changes >> 15)).view(np.uint16)  # 0, −1, 1, −2… become 0, 1, 2, 3…
    planes = np.array([folded & 255, folded >> 8], np.uint8)
    return {"block": part.block, "table": part.table, "changes": planes}


def _unpacked(saved: Any, name: str, shape: tuple[int, int]) -> Stepped | None:
    if saved is None:
        return None
    block = check_count(saved["block"], "block", 1, 1 if name in ("relief", "blank") else 2**31)
    table = (decode_array if name == "blank" else decode_finite)(saved["table"], MAPS[name])
    low, high = decode_finite(saved["changes"], (2, *(-(-side // block) for side in shape)))
    folded = low.astype(np.uint16) | high.astype(np.uint16) << 8
    steps = np.cumsum((folded >> 1) ^ -(folded & 1), axis=0, dtype=np.uint16)
    if steps.max() >= table.shape[-1]:
        raise ValueError(f"The scene's {name} has a step beyond its table.")
    return Stepped(steps, table, block)
