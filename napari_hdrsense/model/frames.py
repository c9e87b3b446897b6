"""Frames that are read only when asked for."""

import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Index = tuple[int, ...]
"""A position along the leading axes."""

Window = tuple[slice, slice]
"""Rows and columns, without steps."""

WHOLE: Window = (slice(None), slice(None))
_CHUNK_BYTES = 2**24
"""Enough to hide the cost of a read, and little enough for every thread to hold a few."""
_MAX_CHUNKS = 20_000
"""The most dask chunks along the frames, which keeps the graph of a long recording quick to build."""


class Extent(NamedTuple):
    """Consecutive bytes of a file."""

    path: Path
    offset: int
    size: int


class LazyFrames(ABC):
    """An array ``(..., frame, y, x)`` that napari can page through and the pipeline can sum.

    Subclasses hold paths, not open files, so that they can be sent to other processes, and `read` may be
    called from several threads at once.
    """

    seams: Sequence[int] = ()
    """The frames at which another file starts. A read that crosses one has to be copied together."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape = tuple(int(size) for size in shape)
        self.dtype = np.dtype(dtype)

    @abstractmethod
    def read(self, index: Index, start: int, stop: int) -> np.ndarray:
        """Frames `start` to `stop` at one leading index, as ``(frame, y, x)``."""

    def read_window(self, index: Index, start: int, stop: int, window: Window) -> np.ndarray:
        """Part of each frame."""
        return self.read(index, start, stop)[:, window[0], window[1]]

    def read_several(self, indices: Sequence[Index]) -> np.ndarray:
        """All frames at some leading indices, as ``(frame, index, y, x)``."""
        return np.stack([self.read(index, 0, self.shape[-3]) for index in indices], axis=1)

    def extent(self, index: Index, start: int, stop: int) -> Extent | None:
        """Where a file holds those frames as they are read (or packed), with nothing between; if one does."""
        return None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def frames_per_chunk(self) -> int:
        """How many frames to read at a time."""
        return max(1, _CHUNK_BYTES // (math.prod(self.shape[-2:]) * self.dtype.itemsize))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        """Index with integers, slices and an ellipsis; only the frames asked for are read."""
        keys = key_for_each_axis(key, self.ndim)
        picks = [range(size)[k] for size, k in zip(self.shape, keys, strict=True)]
        *leading, frames, rows, columns = [range(p, p + 1) if isinstance(p, int) else p for p in picks]
        out = np.empty([len(span) for span in (*leading, frames, rows, columns)], self.dtype)
        batch = self.frames_per_chunk if frames.step == 1 else 1
        for at in np.ndindex(*out.shape[:-3]) if out.size else ():
            index = tuple(span[i] for span, i in zip(leading, at, strict=True))
            for i in range(0, len(frames), batch):
                run = frames[i : i + batch]
                block = self.read_window(index, run[0], run[-1] + 1, (_hull(rows), _hull(columns)))
                out[at][i : i + batch] = block[:, :: rows.step, :: columns.step]
        return out[tuple(0 if isinstance(p, int) else slice(None) for p in picks)]

    def as_dask(self) -> Any:
        """The same frames as a dask array, which `frames_of` traces back to this object."""
        import dask.array as da

        per_chunk = max(self.frames_per_chunk, -(-self.shape[-3] // _MAX_CHUNKS))
        array = da.from_array(
            self,
            chunks=(1,) * (self.ndim - 3) + (per_chunk, -1, -1),
            name=f"frames-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )
        array.hdrsense_source = (array.name, self)
        return array


def key_for_each_axis(key: Any, ndim: int) -> list[Any]:
    """An index with its ellipsis, or the axes that it leaves out, spelt as slices."""
    keys = list(key) if isinstance(key, tuple) else [key]
    gap = next((i for i, k in enumerate(keys) if k is Ellipsis), len(keys))
    keys[gap : gap + 1] = [slice(None)] * (ndim - len(keys) + (gap < len(keys)))
    return keys


def _hull(span: range) -> slice:
    return slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1)


class WindowedFrames(LazyFrames):
    """Frames of which a part costs less to read than the whole."""

    def read(self, index: Index, start: int, stop: int) -> np.ndarray:
        return self.read_window(index, start, stop, WHOLE)

    @abstractmethod
    def read_window(self, index: Index, start: int, stop: int, window: Window) -> np.ndarray:
        """Part of each frame."""


class PackedFrames(LazyFrames):
    """One-bit frames stored eight to a byte. They are summed packed, and only the sum is arranged."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape, np.uint8)

    @abstractmethod
    def read_packed(self, index: Index, start: int, stop: int) -> np.ndarray:
        """The stored bytes of frames `start` to `stop`, as uint8 ``(frame, byte)``."""

    @abstractmethod
    def arrange(self, bits: np.ndarray) -> np.ndarray:
        """Lay out values ``(..., byte, 8)`` of any dtype, most significant bit first, as ``(..., y, x)``."""

    def read(self, index: Index, start: int, stop: int) -> np.ndarray:
        packed = self.read_packed(index, start, stop)
        return self.arrange(np.unpackbits(packed, axis=-1).reshape(*packed.shape, 8))


class ArrayFrames(WindowedFrames):
    """Any array (NumPy, dask, zarr, a memory map) as frames, with its axes in another order if need be.

    `order` lists the array's axes in the order ``(..., frame, y, x)``.
    """

    def __init__(self, array: Any, order: tuple[int, ...] | None = None) -> None:
        self.array = array
        self.order = tuple(range(len(array.shape))) if order is None else order
        super().__init__(tuple(array.shape[axis] for axis in self.order), array.dtype)

    @property
    def frames_per_chunk(self) -> int:
        """A whole number of a dask array's own chunks, so that none is computed twice."""
        own = getattr(self.array, "chunksize", (1,) * self.ndim)[self.order[-3]]
        return int(max(1, super().frames_per_chunk // own) * own)

    def read_window(self, index: Index, start: int, stop: int, window: Window) -> np.ndarray:
        wanted = (*index, slice(start, stop), *window)
        block = self.array[tuple(wanted[self.order.index(axis)] for axis in range(self.ndim))]
        last = self.order[-3:]
        return np.asarray(block).transpose([sorted(last).index(axis) for axis in last])

    def read_several(self, indices: Sequence[Index]) -> np.ndarray:
        places = np.transpose(indices)
        if isinstance(self.array, np.ndarray):
            return np.asarray(self.array).transpose(self.order)[*places, np.arange(self.shape[-3])[:, None]]
        if not hasattr(self.array, "chunksize"):
            return super().read_several(indices)
        # Each read of a dask array costs milliseconds, and may list several places along only one axis.
        array, axis = self.array.transpose(self.order), int(np.argmax([len(set(row)) for row in places]))
        frames: list[np.ndarray] = []
        for (before, after), line in groupby(indices, lambda index: (index[:axis], index[axis + 1 :])):
            at = [index[axis] for index in line]
            key = slice(at[0], at[-1] + 1) if at == list(range(at[0], at[-1] + 1)) else at
            frames.extend(np.asarray(array[*before, key, *after]))
        return np.stack(frames, axis=1)


def frames_of(array: Any) -> LazyFrames:
    """The fastest way to read an array: its own source if it still is one, else the array itself."""
    if isinstance(array, LazyFrames):
        return array
    name, source = getattr(array, "hdrsense_source", (None, None))
    return source if source is not None and name == array.name else ArrayFrames(array)
