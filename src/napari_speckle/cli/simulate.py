"""``napari-speckle simulate``: new images from a saved fit, streamed to disk."""

import shutil
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..blas import serial_blas
from ..fitting.result import Fit
from ..fitting.storage.loading import load
from ..images import Array
from ..images.frames import in_pieces
from ..images.remedies import REVERSIBLE
from ..images.tiff.writer import Geometry
from ..images.units import METRES
from ..images.writers import check_format, write_frames
from ..jobs.pairs import pair_paths, write_pairs
from ..jobs.simulate import choose_seed, simulate
from ..kernels.machine.threads import thread_count
from .console import Exit, progress_bar, say
from .paths import check_outputs
from .provenance import provenance_of

BATCH_PIXELS = 2**21  # drawn at a time, shared out among the cores


def run(arguments: Namespace) -> Exit:
    """Write the frames that `simulate_stack` gives for the same seed."""
    fit = load(arguments.fit)
    if arguments.clean:
        return _pairs(fit, arguments)
    if arguments.rescale:
        raise ValueError("--rescale is for the images of --clean: give that too.")
    out = arguments.out or Path(f"{arguments.fit.stem}-simulated.tif")
    dtype = arguments.dtype or ("source" if out.suffix.lower() == ".png" else "float32")
    look = {"illumination": arguments.illumination, "outline": arguments.keep_outline}
    drawn = simulate(
        fit, arguments.count, arguments.shape, arguments.seed, fit.given_as, dtype, **look
    )
    count = len(stack := drawn.maps["frames"])
    kind = check_format(out, stack.dtype)
    numbered = []
    if kind == "PNG" and count > 1:
        numbered = [out.with_stem(f"{out.stem}-{k:0{len(str(count - 1))}}") for k in range(count)]
    check_outputs(numbered or [out], [arguments.fit], arguments.overwrite)
    if kind != "PNG" and stack.nbytes > (free := shutil.disk_usage(out.resolve().parent).free):
        raise ValueError(
            f"{out} would take {stack.nbytes / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free."
        )

    seed, pixel = drawn.facts["seed"], fit.pixel
    record = provenance_of(arguments, arguments.fit.name).using(seed=seed, fit=vars(fit.provenance))
    # A size that was typed has no unit that another program would know.
    pixel = pixel if pixel and pixel.unit in METRES else None
    geometry = Geometry(pixel=pixel).moved(0, fit.binning)
    with progress_bar(count, arguments.progress) as bar, serial_blas():
        frames = _frames(stack, bar)
        if numbered:
            for name, frame in zip(numbered, frames, strict=True):
                write_frames(name, [frame], frame.shape, frame.dtype, geometry, record)
            out = out.with_stem(f"{out.stem}-*")
        else:
            stacked = (arguments.count or count > 1) and kind != "PNG"
            shape = stack.shape if stacked else stack.shape[1:]
            write_frames(out, frames, shape, stack.dtype, geometry, record)
    if fit.withheld:
        say(f"note: {fit.withheld.note}")
    scale = f", as {fit.given_as}" if fit.given_as in REVERSIBLE else ""
    say(f"{drawn.title}{scale}, in {out}; seed {seed}.")
    return Exit.DONE


def _pairs(fit: Fit, arguments: Namespace) -> Exit:
    if arguments.shape or arguments.illumination is not None or arguments.keep_outline:
        raise ValueError("The images of --clean bring their own shape, illumination and outline.")
    out = arguments.out or Path(f"{arguments.fit.stem}-pairs")
    count, seed = arguments.count or 1, choose_seed(arguments.seed)
    sources, outputs = pair_paths(arguments.clean, out, count)
    existing = [path for path in outputs if path.exists()]  # the others may have no folder yet
    check_outputs(existing, [arguments.fit, *sources], arguments.overwrite)
    options = count, seed, arguments.rescale, arguments.dtype or "float32", arguments.overwrite
    try:
        written = write_pairs(fit, arguments.clean, out, *options, name=arguments.fit.name)
    except KeyboardInterrupt:
        say(f"The finished pairs are listed in {outputs[0]}; seed {seed}.")
        raise
    for line in (*written.notes, f"{written.title}."):
        say(line)
    return Exit.FLAGGED if written.facts["failed"] else Exit.DONE


def _frames(stack: Any, bar: Any) -> Iterator[Array]:
    length = max(BATCH_PIXELS // (stack.shape[1] * stack.shape[2]), min(thread_count(), 4))
    for _, piece in in_pieces(stack, length):
        for frame in piece:
            yield frame
            bar.update()
