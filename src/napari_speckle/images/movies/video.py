"""AVI and MP4, through PyAV.

Seeking in compressed video is slow, and inexact in AVI. So frames are decoded once, in order and
only as far as they are needed, into a temporary file from which any can be read again.
"""

import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...results import Note
from ..contents import LOSSY_NOTE, ImageFile, check_held, damaged, reduce_colour
from ..frames import Array
from ..lazy import LazyFrames, check_size
from . import optional

DEMUXERS = {"AVI": "avi", "MP4": "mov"}  # named, so that no playlist leads to other files
GREYS = ("gray", "gray10le", "gray12le", "gray16le", "gray16be")


def read_video(path: Path, kind: str, channel: str) -> ImageFile:
    """Open the first video stream, and count its frames without decoding them."""
    av = optional("av", kind)
    with ExitStack() as stack:

        def opened() -> Any:
            container = av.open(stack.enter_context(path.open("rb")), format=DEMUXERS[kind])
            stack.callback(container.close)
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise ValueError("It has no video that can be decoded.")
            return container

        try:
            stream = (container := opened()).streams.video[0]
            check_held(stream.height, stream.width, path.stat().st_size)
            check_size(stream.height, stream.width)
            count = sum(
                packet.size > 0 and not packet.is_discard for packet in container.demux(stream)
            )
            spool = _Spool(opened().decode(video=0), kind, channel, count, av.FFmpegError)
        except av.FFmpegError as error:
            raise damaged(kind, error.strerror) from error
        stack.callback(spool.file.close)
        codec, notes = stream.codec_context.codec, spool.notes
        if codec.lossy or not codec.lossless:
            verb = "can be" if codec.lossless else "is"
            notes += (Note("lossy", f"Its codec, {codec.name}, {verb} lossy. {LOSSY_NOTE}"),)
        if count < stream.frames:
            notes += (
                f"It declares {stream.frames} frames, but only {count} are there to be read.",
            )
        if rate := stream.average_rate:
            notes += (
                f"It plays at {float(rate):.6g} frames a second, which may not be the camera's.",
            )
        data = LazyFrames(spool.read, (count, *spool.shape), spool.dtype)
        return ImageFile(data, notes, stack.pop_all().close)


class _Spool:
    """The frames that have been decoded so far. Any thread may read."""

    def __init__(
        self, frames: Iterator[Any], kind: str, channel: str, count: int, failure: type[Exception]
    ) -> None:
        self.frames, self.kind, self.channel, self.failure = frames, kind, channel, failure
        first, self.notes = self._next()
        self.shape, self.dtype, self.size = first.shape, first.dtype, first.nbytes
        if count * self.size > (free := shutil.disk_usage(tempfile.gettempdir()).free):
            raise ValueError(
                f"Decoded, it takes {count * self.size / 1e9:.3g} GB, and the temporary folder has "
                f"{free / 1e9:.3g} GB free. Cut it shorter."
            )
        self.file, self.lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        self.file.write(first.tobytes())
        self.done, self.stopped = 1, ""

    def read(self, index: int, rows: slice, columns: slice) -> Array:
        with self.lock:
            while self.done <= index and not self.stopped:
                self._decode()
            if index >= self.done:
                raise ValueError(f"Frame {self.done} cannot be read. {self.stopped}")
            self.file.seek(index * self.size)
            data = bytearray(self.file.read(self.size))
        return np.frombuffer(data, self.dtype).reshape(self.shape)[rows, columns]

    def _decode(self) -> None:
        try:
            frame = self._next()[0]
            if frame.shape != self.shape:
                raise ValueError(f"The frames change shape, from {self.shape} to {frame.shape}.")
        except ValueError as error:
            self.stopped = str(error)
            return
        self.file.seek(self.done * self.size)
        self.file.write(
            (np.rint(frame) if self.dtype.kind == "u" else frame).astype(self.dtype).tobytes()
        )
        self.done += 1

    def _next(self) -> tuple[Array, tuple[str, ...]]:
        try:
            frame = next(self.frames, None)
            if frame is None or frame.is_corrupt:
                raise damaged(self.kind, "a frame is missing or corrupt")
            deep = max(part.bits for part in frame.format.components) > 8
            if frame.format.name in GREYS:
                return frame.to_ndarray(), ()
            colour = frame.to_ndarray(format="rgb48le" if deep else "rgb24")
        except self.failure as error:
            raise damaged(self.kind, getattr(error, "strerror", error)) from error
        grey, notes = reduce_colour(colour, self.channel)
        return grey.astype(np.float32) if grey.dtype.kind == "f" else grey, notes
