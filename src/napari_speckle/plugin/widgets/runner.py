"""Work on another thread, with a progress bar and a Cancel button.

The thread is Python's, and not napari's `thread_worker`. That has a pool of one thread a core,
where a cancelled job that is still in compiled code would hold up the next; and while it runs,
every warning of every library is switched on.
"""

import threading
from collections.abc import Callable
from typing import Any

from numba.core import event
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QSizePolicy, QVBoxLayout, QWidget

from ...progress import Cancelled, reporting
from .controls import button, plain_label
from .dialogs import guarded, notify

POLL = 50  # milliseconds
STEPS = 1000
COMPILING = "Compiling, which is needed only once", None


class _Compilations(event.Listener):
    """Counts Numba's compilations, which take seconds and make no reports of their own."""

    running = 0

    def on_start(self, _: Any) -> None:
        self.running += 1

    def on_end(self, _: Any) -> None:
        self.running -= 1


event.register("numba:compile", _compilations := _Compilations())


class Job(threading.Thread):
    """One computation. It touches nothing of Qt's, so it may outlive the widget that began it."""

    def __init__(self, work: Callable[[], Any], done: Callable[[Any], object], partial: bool):
        super().__init__(name="napari-speckle")
        self.work, self.done, self.partial = work, done, partial
        self.progress: tuple[str, float | None] = "Starting", None
        self.cancelled = False
        self.result: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            with reporting(self._listen):
                self.result = self.work()
        except Exception as error:
            self.error = error

    def _listen(self, message: str, fraction: float | None) -> None:
        # Python waits for its threads at exit, which is safer than ending one in compiled code.
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled
        self.progress = message, fraction


class Runner(QWidget):
    """Runs one job at a time, and hands its result over on the main thread."""

    busy_changed = Signal(bool)

    def __init__(self) -> None:
        super().__init__()
        self.jobs: list[Job] = []  # the last one only, and only until it is handed over
        self.message = plain_label()
        self.message.setWordWrap(False)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.cancel_button = button("Cancel", "Stop this computation.", self.cancel)
        line = QHBoxLayout()
        line.addWidget(self.bar, 1)
        line.addWidget(self.cancel_button.native)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 2, 6, 4)
        layout.addWidget(self.message)
        layout.addLayout(line)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        jobs = self.jobs
        self.destroyed.connect(lambda *_: _abandon(jobs))
        self.hide()

    @property
    def busy(self) -> bool:
        """Whether the user is waiting for a job."""
        return any(not job.cancelled for job in self.jobs)

    def start(
        self, work: Callable[[], Any], done: Callable[[Any], object], *, partial: bool = False
    ) -> None:
        """Call `work` on a thread, and then `done` here with its result.

        The result of a cancelled job is dropped, unless it is `partial`: what was done by then.
        """
        _abandon(self.jobs)
        self.jobs.append(job := Job(work, done, partial))
        self._show(job)
        self._announce()
        self._timer.start(POLL)
        job.start()

    def cancel(self) -> None:
        """Release the widget at once. The thread stops when it next reports."""
        for job in self.jobs:
            job.cancelled = True
        self._announce()

    def abandon(self) -> None:
        """Cancel, and hand nothing over."""
        _abandon(self.jobs)
        self._announce()

    def _poll(self) -> None:
        if self.jobs and self.jobs[0].is_alive():
            self._show(self.jobs[0])
            return
        self._timer.stop()
        if not self.jobs:
            return
        job = self.jobs.pop()
        self._announce()
        if job.error is None and (job.partial or not job.cancelled):
            guarded(job.done)(job.result)
        elif job.error is not None and not job.cancelled:
            notify(job.error)

    def _show(self, job: Job) -> None:
        message, fraction = COMPILING if _compilations.running > 0 else job.progress
        self.message.setText(f"{message}…")
        self.bar.setMaximum(0 if fraction is None else STEPS)
        self.bar.setValue(round(STEPS * (fraction or 0)))

    def _announce(self) -> None:
        self.setVisible(self.busy)
        self.busy_changed.emit(self.busy)


def _abandon(jobs: list[Job]) -> None:
    while jobs:
        jobs.pop().cancelled = True
