"""A run's test of itself, on threads beside the merge, which does not depend on it."""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from ..model.errors import Cancelled, naming
from ..model.findings import Note
from ..model.frames import Index
from ..model.work import CORES, Work
from .describing import in_channel
from .diagnosis import diagnose
from .fitting import Fit, Sampler, fit_stack, resummed, tested, untested_fit
from .job import TESTED_TOGETHER, Drawn, Job

_THREADS = min(CORES, 4)
"""Small images take longer to test than to merge. More threads would only wait for Python's lock."""
_POLL_S = 0.1
"""How often the wait for a test gives the chance to cancel."""
_ALONE = Work(threads=1)


def later_findings(fit: Fit, channel: int, samples: list[Drawn], work: Work = _ALONE) -> list[Note]:
    """What some more images of a channel show, beyond what the tested `fit` says of all of them."""
    found = diagnose(fit.job, Drawn.joined(samples), fit.instruments[channel], work)[0]
    known = {finding.code for finding in fit.findings[channel] if not finding.images}
    return [in_channel(fit.job, channel, finding) for finding in found if finding.code not in known]


class SelfTest:
    """The test of the fit's own sample, and then of the images that it left out."""

    def __init__(self, fit: Fit, untested: dict[int, Drawn] | None, threads: Executor, work: Work) -> None:
        self._fit, self._threads, self._work = fit, threads, work
        self._tested = threads.submit(lambda: tested(fit, untested, work) if untested else fit)
        self._waiting: dict[int, list[Drawn]] = {channel: [] for channel in fit.instruments}
        self._later: list[Future[list[Note]]] = []

    def add(self, index: Index, sample: Drawn) -> None:
        """Take the sample of the image at `index`, and of any below it."""
        channel = self._fit.job.channel_of(index)
        self._waiting[channel].append(sample)
        if sum(each.images for each in self._waiting[channel]) >= TESTED_TOGETHER:
            if len(self._later) >= _THREADS:
                wait([self._later[-_THREADS]])  # or samples would pile up in memory
            self._start(channel)

    def _start(self, channel: int) -> None:
        samples, self._waiting[channel] = self._waiting[channel], []
        self._later.append(
            self._threads.submit(lambda: later_findings(self._tested.result(), channel, samples, self._work))
        )

    def so_far(self) -> Fit:
        """The fit, with its findings if they are ready."""
        return self._tested.result() if self._tested.done() else self._fit

    def finished(self, work: Work) -> tuple[Fit, list[Note]]:
        """The tested fit, and the findings in the other images."""
        for channel in [channel for channel, samples in self._waiting.items() if samples]:
            self._start(channel)
        every: list[Future[Any]] = [self._tested, *self._later]
        while wait(every, _POLL_S).not_done:
            work.step(0, "Testing the frames")
        with naming(self._fit.job.stack.name):
            return self._tested.result(), [note for found in self._later for note in found.result()]


@contextmanager
def fit_and_test(job: Job, work: Work, sampler: Sampler) -> Iterator[tuple[Fit, SelfTest]]:
    """The fit to merge with, and its test under way. With `auto`, the fit has to wait for the test."""
    untested, stopped = None, threading.Event()
    if job.settings.auto:
        fit = fit_stack(job, work, sampler)
    else:
        with naming(job.stack.name):
            untested = sampler(job, work.part(0, 0.85))
            fit = untested_fit(job, untested, work.part(0.85, 1))
            if (again := resummed(fit)) is not None:
                untested = sampler(again, work.part(1, 1))
                fit = untested_fit(again, untested, work.part(1, 1))

    def check(*_: object) -> None:
        if stopped.is_set():
            raise Cancelled

    with ThreadPoolExecutor(_THREADS) as threads:
        try:
            yield fit, SelfTest(fit, untested, threads, Work(check, threads=1))
        finally:
            stopped.set()
