"""One image of a stack: the frames at one leading position, in all their colour channels.

Small images are also taken several at a time, one below the other, so that they share Python's overhead.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..model.errors import HdrSenseError
from ..model.exposure import Exposure, frame_ranges
from ..model.frames import Index, LazyFrames
from ..model.sensor import Sensor
from ..model.stack import Stack
from ..model.sums import ExposureSum, Summing, Sums
from ..model.work import Work
from .sum_cache import SumCache
from .summing import ADDING, sum_frames

Channels = list[Sums]
"""The sums of each colour channel: one for a grey image or a mosaic, three for RGB."""
_ALONE = Work(threads=1)


class _Tall(LazyFrames):
    """The frames of some images one below the other. All are read at once, when the first is asked for."""

    def __init__(self, stack: Stack, indices: tuple[Index, ...]) -> None:
        *others, height, width = stack.shape[len(stack.series_shape) :]
        super().__init__((*others, len(indices) * height, width), stack.source.dtype)
        self._source, self._indices = stack.source, indices
        self._planes: dict[Index, np.ndarray] = {}

    def read(self, index: Index, start: int, stop: int) -> np.ndarray:
        if index not in self._planes:
            frames = self._source.read_several([(*each, *index) for each in self._indices])
            self._planes[index] = frames.reshape(self.shape[-3:])
        return self._planes[index][start:stop]


@dataclass(frozen=True)
class Image:
    """The frames of `stack` at `index`, which runs over the leading axes but colour."""

    stack: Stack
    index: Index = ()
    cache: SumCache | None = None
    source: LazyFrames | None = None
    """What to read in place of the stack's own frames."""
    parts: tuple[Index, ...] = ()
    """The images that a `tall` one is made of."""

    @classmethod
    def tall(cls, stack: Stack, indices: tuple[Index, ...], cache: SumCache | None) -> "Image":
        """Some images that have the same times, as one."""
        stack = stack.timed_for(indices[0])
        own = stack.replace(frames=_Tall(stack, indices), axes=stack.axes[len(stack.series_shape) :])
        return cls(own, (), cache, parts=indices)

    def __post_init__(self) -> None:
        object.__setattr__(self, "stack", self.stack.timed_for(self.index))

    @property
    def planes(self) -> list[Index]:
        """The full leading index of each colour channel."""
        return [(*self.index, channel) for channel in range(3)] if self.stack.colour else [self.index]

    @property
    def _frames(self) -> LazyFrames:
        return self.stack.source if self.source is None else self.source

    def block(self, plane: Index, frames: range, exposure: Exposure, work: Work) -> ExposureSum:
        """The sum of some consecutive frames of one exposure, read afresh."""
        return sum_frames(self._frames, plane, frames, exposure, self.stack.sensor.summing(), work)

    def sums(self, work: Work) -> Channels:
        """Every exposure's sum, from the cache if it is there, checked against the sensor's range."""
        exposures, frames = self.stack.exposures, self.stack.shape[-3]
        summing, channels = self.stack.sensor.summing(), []
        for number, plane in enumerate(self.planes):
            share = work.nth(number, len(self.planes))
            spans = list(zip(frame_ranges(exposures), exposures, strict=True))
            if frames == len(exposures) and not self.stack.lazy:
                # One frame gives the threads nothing to share, so each takes an exposure.
                one = partial(self._sum, plane, summing, _ALONE)
                sums = tuple(share.map(one, spans, ADDING))
            else:
                shares = [share.part(span.start / frames, span.stop / frames) for span, _ in spans]
                sums = tuple(map(partial(self._sum, plane, summing), shares, spans))
            check_readings(self.stack.sensor, sums)
            channels.append(sums)
        return channels

    def _sum(self, plane: Index, summing: Summing, work: Work, part: tuple[range, Exposure]) -> ExposureSum:
        span, exposure = part
        read = partial(sum_frames, self._frames, plane, span, exposure, summing, work)
        if self.cache is None:
            return read()
        return replace(self.cache.get((self.parts, plane, span, summing), read), exposure=exposure)


def sums_in_place(
    stack: Stack, images: dict[int, Index], work: Work
) -> tuple[dict[Index, Channels], Channels]:
    """The sums of some numbered images whose frames are their sums already: each one's, and all together.

    Those of all are views of the stack's rows, in which an exposure's frames follow at even steps.
    """
    frames, height, width = stack.shape[-3:]
    planes = np.asarray(stack.data).reshape(-1, 3 if stack.colour else 1, frames, height, width)
    highest = np.zeros(planes.shape[:3], planes.dtype)
    work.run(lambda number: planes[number].max(axis=(2, 3), out=highest[number]), list(images), ADDING)

    def sums(index: Index, totals: Any, peaks: np.ndarray) -> Channels:
        exposures = stack.timed_for(index).exposures
        return [
            tuple(
                ExposureSum(e, a, 1, lowest=0.0, highest=h) for e, a, h in zip(exposures, *each, strict=True)
            )
            for each in zip(totals, peaks.astype(float).tolist(), strict=True)
        ]

    rows, tops = planes.reshape(-1, width), np.arange(highest[0].size).reshape(-1, frames) * height
    together = sums(
        min(images.values()), [[rows[top:] for top in each] for each in tops], highest.max(axis=0)
    )
    for channel in together:
        check_readings(stack.sensor, channel)
    return {index: sums(index, planes[number], highest[number]) for number, index in images.items()}, together


def check_readings(sensor: Sensor, sums: Sums) -> None:
    """Refuse readings that the sensor cannot have produced."""
    low, high = sensor.reading_range()
    for number, s in enumerate(sums, 1):
        if s.lowest < low or s.highest > high:
            seen = f"up to {s.highest:g}, above" if s.highest > high else f"down to {s.lowest:g}, below"
            raise HdrSenseError(
                f"Exposure {number} ({s.exposure.label}) holds values {seen} the {sensor.title}'s range of "
                f"{max(low, 0):g} to {high:g}. {sensor.range_advice}"
            )
        if max(s.highest, -s.lowest) > 1e18:
            raise HdrSenseError(
                f"Exposure {number} ({s.exposure.label}) holds values past 1e18, which no sensor reads. "
                "Check the data type and byte order of the files."
            )
