"""Progress, cancelling and threads for long work."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from threading import Thread
from typing import Any, TypeVar

import numpy as np

Progress = Callable[[float, str], None]
"""Called with the share done and a few words. It may raise `Cancelled` to stop the work."""

T = TypeVar("T")
R = TypeVar("R")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Work:
    """A stretch of a progress bar, and the threads and memory that may be used to fill it."""

    progress: Progress | None = None
    start: float = 0.0
    span: float = 1.0
    threads: int = CORES
    room: dict[str, np.ndarray] | None = None
    """Where the maps of the result will be kept, by name. A map that is made there need not be copied."""

    def empty(self, name: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """An array for a map of the result. Its `room` is given out only once."""
        own = self.room.pop(name, None) if self.room else None
        return own if own is not None and (own.shape, own.dtype) == (shape, dtype) else np.empty(shape, dtype)

    def step(self, share: float, text: str) -> None:
        """Report progress. This is where a cancel takes effect, so call it several times a second."""
        if self.progress is not None:
            self.progress(self.start + self.span * share, text)

    def part(self, start: float, stop: float) -> "Work":
        """The stretch of this work between two shares."""
        span = self.span * (stop - start)
        return Work(self.progress, self.start + self.span * start, span, self.threads, self.room)

    def nth(self, number: int, count: int) -> "Work":
        """One of `count` equal stretches of this work, counted from 0."""
        return self.part(number / count, (number + 1) / count)

    def map(self, function: Callable[[T], R], items: Sequence[T], text: str) -> Iterator[R]:
        """`function` of each item, in order, on threads that run only a few items ahead."""
        self.step(0.0, text)
        for done, value in enumerate(self._values(function, items), 1):
            self.step(done / len(items), text)
            yield value

    def run(self, function: Callable[[T], object], items: Sequence[T], text: str) -> None:
        """`map`, for a function that is called only for what it does.

        This thread takes its share of the items: waking it after each one would cost more than a short item.
        """
        if self.threads == 1 or len(items) < 2:
            deque(self.map(function, items, text), maxlen=0)
            return
        self.step(0.0, text)
        waiting = deque(enumerate(items))
        errors: dict[int, BaseException] = {}

        def take_one() -> bool:
            try:
                number, item = waiting.popleft()
            except IndexError:
                return False
            try:
                function(item)
            except BaseException as error:
                errors[number] = error
                waiting.clear()
            return not errors

        def take_all() -> None:
            while take_one():
                pass

        helpers = [Thread(target=take_all) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            for helper in helpers:
                helper.start()
            while take_one():
                self.step(max(1 - (len(waiting) + len(helpers)) / len(items), 0), text)
        finally:
            waiting.clear()
            for helper in filter(Thread.is_alive, helpers):
                helper.join()
        if errors:
            raise errors[min(errors)]
        self.step(1.0, text)

    def _values(self, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        if self.threads == 1 or len(items) < 2:
            yield from map(function, items)
            return
        pending: deque[Future[R]] = deque()
        pool = ThreadPoolExecutor(self.threads)
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 2 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def over_rows(
        self, function: Callable[[slice], object], shape: tuple[int, ...], text: str, *, pixels: int = 2**18
    ) -> None:
        """Call `function` on strips of about `pixels` pixels that cover the rows of an image.

        The default is 1 MB of float32, about one core's second-level cache.
        """
        height, width = shape[-2:]
        rows = max(1, pixels // width)
        strips = [slice(top, min(top + rows, height)) for top in range(0, height, rows)]
        # Threads that first write to one page of memory would each clear it, so they work far apart.
        apart = -(-len(strips) // self.threads)
        self.run(function, [strip for first in range(apart) for strip in strips[first::apart]], text)
