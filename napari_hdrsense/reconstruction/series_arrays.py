"""The arrays that the images of a series are merged into: in memory or, if too large, in temporary files."""

import math
import mmap
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import psutil

from ..model.errors import HdrSenseError
from ..model.frames import Index
from ..model.result import SNR_FLOOR_DB, Flag
from ..model.work import Work

_BLANK = {"snr_db": SNR_FLOOR_DB, "flags": Flag.MISSING.value}
"""What the images of a series hold until their turn comes; their other arrays hold 0."""
_USUAL = {"flux": np.float32, "snr_db": np.float32, "sigma": np.float32, "flags": np.uint8}
_MOST_RESERVED, _TOUCHED = 2**25, 2**19
"""Pixels that are cleared ahead (436 MB: of more, the fit would hide little), and those cleared at a time."""
_MEMORY_SHARE = 0.25
"""The most of the computer's memory that a series may take."""


@dataclass
class SeriesArrays:
    """The first image gives the arrays their types. Threads may then fill in the others."""

    shape: tuple[int, ...]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    _written: set[Index] = field(default_factory=set)
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _spare: dict[str, np.ndarray] = field(default_factory=dict)

    @contextmanager
    def reserving(self, image_shape: tuple[int, ...]) -> Iterator[Callable[[], None]]:
        """Gives what has the system clear memory for the arrays, for when the fit leaves a core idle."""
        shape, stop = self.shape + image_shape, threading.Event()

        def touch() -> None:
            for start in range(0, math.prod(shape), _TOUCHED):
                for array in () if stop.is_set() else self._spare.values():
                    array.reshape(-1)[start : start + _TOUCHED : mmap.PAGESIZE // array.itemsize] = 0

        def start() -> None:
            if self.shape and math.prod(shape) <= _MOST_RESERVED and not self._spare:
                self._spare = {name: np.zeros(shape, dtype) for name, dtype in _USUAL.items()}
                thread.submit(touch)

        with ThreadPoolExecutor(1) as thread:
            try:
                yield start
            finally:
                stop.set()

    @contextmanager
    def room(self, indices: Sequence[Index]) -> Iterator[dict[str, np.ndarray]]:
        """The place of an image, to merge it in, or of a tall one whose parts lie one after the other."""
        *outer, first = indices[0] or (0,)
        places = [(*outer, first + n) for n in range(len(indices))]
        with self._lock:
            self._written.update(indices)
        # The colours of an image are merged one by one, and then stacked.
        grey = self.shape and self.arrays and self.arrays["flux"].ndim == len(self.shape) + 2
        arrays = self.arrays if grey and places == list(indices) else {}
        try:
            parts = {name: a[tuple(outer)][first : first + len(indices)] for name, a in arrays.items()}
            yield {name: a.reshape(-1, a.shape[-1]) for name, a in parts.items()}
        except BaseException:
            for name, array in self.arrays.items():
                array[*np.transpose(indices)] = _BLANK.get(name, 0)
            raise

    def put(self, indices: Sequence[Index], image: dict[str, np.ndarray]) -> None:
        """Store an image, or the tall one that several make."""
        if not self.shape:
            self.arrays = image
            return
        height = image["flux"].shape[-2] // len(indices)
        with self._lock:
            if not self.arrays:
                self._make({name: array[..., :height, :] for name, array in image.items()})
        for name in self.arrays.keys() & image.keys():
            if not np.may_share_memory(array := image[name], self.arrays[name]):
                parts = array.reshape(*array.shape[:-2], -1, height, array.shape[-1])
                self.arrays[name][*np.transpose(indices)] = np.moveaxis(parts, -3, 0)

    def _make(self, image: dict[str, np.ndarray]) -> None:
        size = math.prod(self.shape) * sum(a.nbytes for a in image.values())
        on_disk = size > _MEMORY_SHARE * psutil.virtual_memory().total
        # A mapped file that outgrows its disk would end the program.
        if on_disk and size > shutil.disk_usage(folder := tempfile.gettempdir()).free:
            raise HdrSenseError(
                f"The result takes {size / 1e9:.3g} GB, too much for the memory and for the temporary folder "
                f"{folder}. Free some space there, or write OME-Zarr with hdrsense reconstruct."
            )
        zeros = _zeros_on_disk if on_disk else np.zeros
        spare = {} if on_disk else {(name, a.shape, a.dtype): a for name, a in self._spare.items()}
        wanted = [(name, self.shape + a.shape, a.dtype) for name, a in image.items()]
        self.arrays = {key[0]: spare[key] if key in spare else zeros(*key[1:]) for key in wanted}
        self._spare = {}

    def mark_missing(self, work: Work) -> None:
        """Flag the images that are still to come, so that the arrays can be shown."""
        for index in np.ndindex(*self.shape) if len(self._written) < math.prod(self.shape) else ():
            work.step(0, "Making room for the series")
            with self._lock:
                for name, value in () if index in self._written else _BLANK.items():
                    self.arrays[name][index] = value
                self._written.add(index)


def _zeros_on_disk(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """The file has no name, and goes when the array does."""
    with tempfile.TemporaryFile(prefix="hdrsense-") as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
