"""How hot loops are compiled. Only kernel modules import this, so numba loads on first use."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
# Everything but the assumption that no value is NaN or infinite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn"}


def kernel(function: F) -> F:
    """Compile a serial function that releases the GIL, cached on disk where a folder is writable."""
    flags = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    try:
        return cast(F, numba.njit(cache=True, **flags)(function))
    except RuntimeError:
        return cast(F, numba.njit(**flags)(function))


def inlined(function: F) -> F:
    """Mark a helper that is pasted into the kernels that call it: passing arrays for each pixel is costly."""
    return cast(F, numba.njit(inline="always")(function))


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self._first = threading.Lock()

    def on_start(self, _: Any) -> None:
        if self._first.acquire(blocking=False):
            self._announce()

    def on_end(self, _: Any) -> None:
        """Only the start is announced."""


@contextmanager
def on_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, from any thread, if a kernel has to be compiled inside this block."""
    with event.install_listener("numba:compile", _Announcer(announce)):
        yield
