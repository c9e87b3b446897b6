"""Work off the GUI thread, with progress and Cancel."""

import atexit
import inspect
import logging
import queue
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from ..model.errors import Cancelled, HdrSenseError
from ..model.work import Progress
from ..reconstruction.reconstruct import COMPILING

_POLL_MS = 10
"""How often the window collects what a job has left: faster than the screen redraws."""
_PROGRESS_S = 0.4
"""How often progress is shown. Each time, Qt puts the whole window together again, which slows the job."""
_EXIT_WAIT_S = 3.0
"""How long quitting waits for a cancelled job to remove its half-written file."""
_threads: "weakref.WeakSet[_Job]" = weakref.WeakSet()


def message_for(error: BaseException) -> str:
    """What to tell the user. Only a fault of our own goes to the log with its traceback."""
    if isinstance(error, HdrSenseError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Close other layers, or work on a smaller region."
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'} could not be used: {error.strerror or error}."
    logging.getLogger("napari_hdrsense").error("Unexpected failure", exc_info=error)
    return f"Something unexpected went wrong ({type(error).__name__}: {error}). Please report it."


class _Job(threading.Thread):
    """A thread that touches nothing of Qt: the runner collects what it leaves in `outbox` and `latest`."""

    def __init__(self, work: Callable[[Progress], Any], after: "_Job | None", text: str) -> None:
        super().__init__(name="hdrsense job", daemon=True)
        self.cancelled = False
        self.latest = (0.0, text)
        self.outbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.shown = threading.Semaphore(0)
        """Released for each value that the window has dealt with."""
        self._pending = [(work, after)]

    def run(self) -> None:
        work, after = self._pending.pop()
        try:
            # One job at a time, so that quick edits cannot pile up work, nor two jobs fill one cache.
            if after is not None:
                after.join()
            self._report(*self.latest)
            from ..model.compiled import on_compile

            with on_compile(self._announce_compiling):
                answer = work(self._report)
                for value in answer if inspect.isgenerator(answer) else [answer]:
                    self.outbox.put(("value", value))
                    self._report(*self.latest)
                    # Beside a busy thread, each of the window's many calls to Qt would wait for the GIL.
                    while inspect.isgenerator(answer) and not self.shown.acquire(timeout=_POLL_MS / 1000):
                        self._report(*self.latest)
            self.outbox.put(("finished", None))
        except Cancelled:
            self.outbox.put(("cancelled", None))
        except Exception as error:
            self.outbox.put(("failed", message_for(error)))

    def _report(self, share: float, text: str) -> None:
        if self.cancelled:
            raise Cancelled
        self.latest = (share, text)

    def _announce_compiling(self) -> None:
        self.latest = (self.latest[0], COMPILING)


@atexit.register
def _stop_all() -> None:
    """Give jobs a moment to remove their half-written files before Python exits."""
    jobs = list(_threads)
    for job in jobs:
        job.cancelled = True
    for job in jobs:
        job.join(_EXIT_WAIT_S)


class JobRunner(QObject):
    """Runs one job at a time. Starting another, or cancelling, drops what the last would still deliver."""

    progressed = Signal(float, str)
    failed = Signal(str)
    cancelled = Signal()
    busy_changed = Signal(bool)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.layer: Any = None
        """The layer that the running job works on."""
        self._job: _Job | None = None
        self._last: _Job | None = None
        self._done: Callable[[Any], object] | None = None
        self._progressed_at = 0.0
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._collect)

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object],
        *,
        layer: Any = None,
        text: str = "Working…",
    ) -> None:
        """Call ``work(progress)`` on a thread, then ``done(value)`` on the GUI thread.

        `work` must not touch the viewer, layers or widgets. If it is a generator, `done` gets each value
        before it goes on.
        """
        if self._job is not None:
            self._job.cancelled = True
        job = self._job = self._last = _Job(work, self._last, text)
        self._done, self.layer = done, layer
        # A runner that Qt deletes with its window must not leave its job running.
        self._orphaned = weakref.finalize(self, _cancel, weakref.ref(job))
        _threads.add(job)
        job.start()
        self._timer.start()
        self._show_progress(0.0, text)
        self.busy_changed.emit(True)

    def _show_progress(self, share: float, text: str) -> None:
        self._progressed_at = time.monotonic()
        self.progressed.emit(share, text)

    def cancel(self) -> None:
        """Stop at the job's next progress report. The runner is free at once."""
        if self._job is not None:
            self._job.cancelled = True
            self._release()
            self.cancelled.emit()

    def _release(self) -> None:
        self._job = self._done = self.layer = None
        self._orphaned.detach()
        self._timer.stop()
        self.busy_changed.emit(False)

    def _collect(self) -> None:
        job = self._job
        if job is not None and time.monotonic() > self._progressed_at + _PROGRESS_S:
            self._show_progress(*job.latest)
        while job is not None and job is self._job and not job.outbox.empty():
            kind, value = job.outbox.get()
            if kind == "value":
                self._deliver(job, value)
                job.shown.release()
                job.join(_POLL_MS / 1000)  # after its last value, one redraw then shows that too
            elif kind == "cancelled":
                self.cancel()
            else:
                self._release()
                if kind == "failed":
                    self.failed.emit(value)

    def _deliver(self, job: _Job, value: Any) -> None:
        assert self._done is not None
        try:
            self._done(value)
        except Exception as error:
            job.cancelled = True
            if job is self._job:
                self._release()
            self.failed.emit(message_for(error))


def _cancel(reference: "weakref.ref[_Job]") -> None:
    if (job := reference()) is not None:
        job.cancelled = True
