"""Sums kept in memory from one reconstruction to the next."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ..model.sums import ExposureSum

T = TypeVar("T")


def _sum_bytes(value: Any) -> int:
    assert isinstance(value, ExposureSum)
    return sum(array.nbytes for array in value.arrays.values())


class SumCache:
    """Keeps the latest sums of one set of frames, so that new settings need not read them again."""

    def __init__(self, max_bytes: int = 2**31) -> None:
        self._max_bytes = max_bytes
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets an empty one."""
        return SumCache, (self._max_bytes,)

    def get(self, key: Hashable, compute: Callable[[], T], size: Callable[[T], int] = _sum_bytes) -> T:
        """What is kept under `key`, computed if there is none. `size` gives its bytes."""
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key][0]
        value = compute()
        with self._lock:
            if key not in self._kept:
                self._kept[key] = value, size(value)
                self._bytes += self._kept[key][1]
            while self._bytes > self._max_bytes and len(self._kept) > 1:
                self._bytes -= self._kept.popitem(last=False)[1][1]
        return value
