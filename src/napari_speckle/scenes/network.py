"""The learned estimator of a scene: the mean of many frames, from one.

`training/` makes its weights. Every statistic inside it is local, so a tile with a margin gets
the answer that the whole frame would.
"""

import os
from collections.abc import Iterator
from functools import lru_cache
from importlib.resources import files
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..images import Array
from ..kernels.machine.threads import thread_count

CELL = 16  # pixels: the network's coarsest cell, on which tiles must start
TILE, MARGIN = 1024, 128  # beyond the margin a pixel moves the estimate by under 0.1% of its error
Box = tuple[slice, slice]


class Inferred(NamedTuple):
    """In the logarithm of `Levels`: the scene, its standard error, and the pixels' local spread."""

    scene: Array
    error: Array
    spread: Array


def infer(levels: Array) -> Inferred:
    """Run the network on the `Levels` of one tile, in which NaN is missing."""
    rows, columns = levels.shape
    given = np.zeros((2, 1, 1, rows + -rows % CELL, columns + -columns % CELL), np.float32)
    encoded, seen = given[:, 0, 0]
    encoded[:rows, :columns] = levels
    np.greater(encoded, 0, out=seen)
    np.copyto(encoded, 1, where=seen == 0)
    outputs = _session(os.getpid(), thread_count()).run(
        None, {"levels": given[0], "seen": given[1]}
    )
    scene, log_error, spread = (each[0, 0, :rows, :columns] for each in outputs)
    return Inferred(scene, np.exp(log_error), spread)


def tiles(shape: tuple[int, ...], scale: int = 1) -> Iterator[tuple[Box, Box, Box]]:
    """Cover a frame. Yield each tile, the same with a margin, and where it lies within that.

    They are as large as the network's once they are binned by `scale`.
    """
    for down, across in product(*(_spans(side, scale) for side in shape)):
        yield (down[0], across[0]), (down[1], across[1]), (down[2], across[2])


def _spans(side: int, scale: int) -> list[tuple[slice, slice, slice]]:
    cell, margin = scale * CELL, scale * MARGIN
    count = max(1, -(-(side - 2 * margin) // (scale * TILE)))
    step = -(-side // (count * cell)) * cell
    spans = []
    for start in range(0, side, step):
        stop, first = min(start + step, side), max(start - margin, 0)
        wide = slice(first, min(stop + margin, side))
        spans.append((slice(start, stop), wide, slice(start - first, stop - first)))
    return spans


@lru_cache(4)
def _session(process: int, threads: int) -> Any:
    """One for each process, since a session's threads do not survive a fork."""
    onnxruntime = _runtime_without_telemetry()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False  # it would keep a plan, and its memory, for every shape
    weights = files(__package__).joinpath("despeckler.onnx").read_bytes()
    return onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])


def _runtime_without_telemetry() -> ModuleType:
    """Import ONNX Runtime, whose official builds otherwise send usage data with a device id.

    Its ``Privacy.md`` gives the two switches. The variable counts only if it is set before the
    library loads, so this must stay the package's one import of it. Older Windows builds ignore
    the variable, and need the call.
    """
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime
