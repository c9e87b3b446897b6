"""Per-exposure sums: all that a reconstruction needs to know of the frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .exposure import Exposure
from .frames import Window
from .options import Model


class Summing(Model):
    """How a sensor wants its frames added up. Sums can be reused for as long as this stays equal."""

    keep_peak: bool = False
    """Also keep each pixel's largest reading, and its first."""
    period: int | None = None
    """Readings wrap at this value: each is moved to within half a period of the exposure's first."""
    gain: float | None = None
    """Readings are analog: each becomes ``clip(round((reading − offset)·gain), 0, ceiling)``."""
    offset: float | np.ndarray = 0.0
    ceiling: int = 1
    pile_up: int | None = None
    """Readings are photon numbers worked out from this many one-bit readouts, and are turned back."""
    above_dn: float | None = None
    """With `keep_peak`: also count each pixel's readings above this."""
    keep_squares: bool = False
    """With `keep_peak`: also add up the squares of the readings."""


@dataclass(frozen=True)
class ExposureSum:
    """The frames of one exposure at one leading index, added up. Its arrays are never written to.

    Attributes
    ----------
    total
        The sum of the usable readings, ``(y, x)`` at frame size. It is C-contiguous and of dtype uint8,
        uint16, uint32, float32 or float64. For a single frame it may be the caller's own array.
    count
        How many readings `total` holds: `exposure.frames`, or a float32 map where some are missing (NaN
        input, dropped as a ghost, shifted out of view). Where it is 0, so is `total`.
    peak, first
        Each pixel's largest reading and its first, if `Summing.keep_peak` asked for them and there are
        several frames. A step that changes `total` sets `first` to None.
    lowest, highest
        The extremes of all finite readings as they were stored, over the whole frame.
    above, above_dn
        How many of each pixel's readings were above `Summing.above_dn`, and that level. Use `passed`.
    squares
        The sum of the squared readings in float64, if `Summing.keep_squares` asked for it. Use `variance`.
    """

    exposure: Exposure
    total: np.ndarray
    count: int | np.ndarray
    peak: np.ndarray | None = None
    first: np.ndarray | None = None
    lowest: float = np.inf
    highest: float = -np.inf
    above: np.ndarray | None = None
    above_dn: float | None = None
    squares: np.ndarray | None = None

    @property
    def passed(self) -> np.ndarray | None:
        """`above`, as long as it speaks of the very readings that are in `total`."""
        return None if self.first is None or np.ndim(self.count) else self.above

    @property
    def counts(self) -> np.ndarray:
        """`count` as a map, even where it is one number."""
        return np.broadcast_to(self.count, self.total.shape)

    @property
    def mean(self) -> np.ndarray:
        """The mean reading, in float64; 0 where there is none."""
        return self.total / np.maximum(self.count, 1e-30, dtype=np.float64)

    @property
    def variance(self) -> np.ndarray | None:
        """The sample variance of each pixel's readings, as long as they are the ones in `total`."""
        if self.squares is None or self.first is None:
            return None
        return (self.squares - self.total * self.mean) / np.maximum(self.counts - 1, 1)

    @property
    def largest(self) -> np.ndarray:
        """`peak`, or the mean where no peak was kept."""
        if self.peak is not None:
            return self.peak
        return self.total if np.ndim(self.count) == 0 and self.count == 1 else self.mean

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The maps that it holds, by name."""
        names = "total", "count", "peak", "first", "above", "squares"
        return {name: a for name in names if isinstance(a := getattr(self, name), np.ndarray)}

    def without(self, dropped: np.ndarray) -> "ExposureSum":
        """The same sum with the readings of some pixels (a mask at frame size) left out."""
        return replace(
            self,
            total=np.where(dropped, 0, self.total),
            count=np.where(dropped, 0, self.count).astype(np.float32),
            peak=None if self.peak is None else np.where(dropped, 0, self.peak),
            first=None,
        )

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "ExposureSum":
        """The same sum with each of its arrays rearranged by `function`."""
        changed: dict[str, Any] = {name: np.ascontiguousarray(function(a)) for name, a in self.arrays.items()}
        return replace(self, **changed)

    def crop(self, window: Window, oversampling: int = 1) -> "ExposureSum":
        """The sum of one region, given in image pixels with explicit bounds."""
        rows, columns = (slice(s.start * oversampling, s.stop * oversampling) for s in window)
        if (rows.stop - rows.start, columns.stop - columns.start) == self.total.shape:
            return self
        return replace(self.mapped(lambda a: a[rows, columns]), exposure=self.exposure.crop(window))


Sums = tuple[ExposureSum, ...]
"""One `ExposureSum` for each exposure, in the stack's order."""


def with_times(sums: Sums, times_s: Sequence[float]) -> Sums:
    """The same sums, each with another exposure time, counted at full light."""
    return tuple(
        s if (timed := s.exposure.lasting(time)) is s.exposure else replace(s, exposure=timed)
        for s, time in zip(sums, times_s, strict=True)
    )


def whole_numbers(sums: Sequence[ExposureSum]) -> bool:
    """Whether every total is a whole number, as rounded readings give."""
    return all(s.total.dtype.kind == "u" or np.array_equal(s.total, np.rint(s.total)) for s in sums)


def shortest_first(sums: Sums) -> list[int]:
    """The numbers of the exposures by rising time; equal times keep their order."""
    return np.argsort([s.exposure.seconds for s in sums], kind="stable").tolist()


def by_time(sums: Sums) -> Sums:
    """The sums themselves, in the order of `shortest_first`."""
    return tuple(sums[number] for number in shortest_first(sums))
