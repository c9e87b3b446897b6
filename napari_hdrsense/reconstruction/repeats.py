"""Patches of single frames, or of short blocks of them, to test that repeats really are alike.

They are noted as the frames pass by to be summed, so that no file is read twice.
"""

from dataclasses import replace

import numpy as np

from ..model.exposure import frame_ranges
from ..model.frames import WHOLE, ArrayFrames, Index, LazyFrames, PackedFrames, Window, WindowedFrames
from ..model.stack import Stack
from ..model.work import Work
from .sampling import Images, Lattice, Sample, cut, patches_of, pixels_of
from .summing import sum_frames

_MOST_SINGLE, _MOST_BLOCKS = 24, 4
"""How many frames of an exposure are compared; or blocks, if one frame holds too few photons to be."""
_SHORTEST_BLOCK, _LONGEST_BLOCK = 8, 32
"""In one-bit readings of a pixel. Fewer give no estimate of its flux, and more cost time."""
_MOST_EXPOSURES = 8
_ALONE = Work(threads=1)


def blocks_of(stack: Stack) -> dict[int, list[range]]:
    """The frames to compare within each exposure that repeats, from its first to its last."""
    sensor = stack.sensor
    blocks: dict[int, list[range]] = {}
    shortest = min(exposure.time_s or 0 for exposure in stack.exposures)
    readings = sensor.jots**2 * sensor.readouts_per_frame
    if sensor.counts_photons:
        readings = max(readings, int(min(sensor.full_reading, _SHORTEST_BLOCK)))
    for number, (exposure, span) in enumerate(
        zip(stack.exposures, frame_ranges(stack.exposures), strict=True)
    ):
        count, length = min(len(span), _MOST_SINGLE), 1
        if sensor.counts_photons:
            count = min(len(span), len(span) * readings // _SHORTEST_BLOCK, _MOST_BLOCKS)
            length = min(len(span) // max(count, 1), -(-_LONGEST_BLOCK // readings))
        # Readings that wrap can be read by themselves only in the shortest exposure.
        if count > 1 and len(blocks) < _MOST_EXPOSURES and not (sensor.wraps and exposure.time_s != shortest):
            starts = np.linspace(span.start, span.stop - length, count).astype(int).tolist()
            blocks[number] = [range(start, start + length) for start in starts]
    return blocks


class Tap(WindowedFrames):
    """The frames of one image's stack, which keep the patches of those in `blocks_of` as they are read."""

    def __init__(self, stack: Stack, lattice: Lattice, images: Images) -> None:
        super().__init__(stack.source.shape, stack.source.dtype)
        self.stack, self.images, self.lattice, self.patch = stack, images, lattice, lattice.patch
        self.corners = lattice.even(
            images, (slice(0, lattice.shape[0]), slice(0, lattice.shape[1])), per_zone=1
        )
        # A patch of jots holds many readings.
        self.corners = self.corners[:: int(np.clip(stack.sensor.jots**2 // 2, 1, 7))]
        self.blocks = blocks_of(stack)
        self._wanted = np.array(
            [frame for runs in self.blocks.values() for run in runs for frame in run], int
        )
        self._kept: dict[tuple[Index, int], np.ndarray] = {}

    @property
    def frames_per_chunk(self) -> int:
        return self.stack.source.frames_per_chunk

    @property
    def source(self) -> LazyFrames:
        """What to sum. Packed frames, and those in memory, cost nothing to read again."""
        free = isinstance(self.stack.source, PackedFrames) or not self.stack.lazy
        return self.stack.source if free or not self.blocks else self

    def read_window(self, index: Index, start: int, stop: int, window: Window) -> np.ndarray:
        frames = self.stack.source.read_window(index, start, stop, window)
        if window == WHOLE:
            wanted = self._wanted[(self._wanted >= start) & (self._wanted < stop)]
            for frame in wanted.tolist():
                self._kept[index, frame] = self._cut(frames[frame - start])
        return frames

    def _cut(self, frames: np.ndarray) -> np.ndarray:
        return cut(np.asarray(frames), self.corners, self.patch, self.stack.sensor.jots)

    def _frames(self, plane: Index, run: range) -> np.ndarray:
        if all((plane, frame) in self._kept for frame in run):
            return np.stack([self._kept[plane, frame] for frame in run])
        return self._cut(self.stack.source.read(plane, run.start, run.stop))

    def samples(self, planes: list[Index], work: Work) -> dict[int, Sample]:
        """For each exposure in `blocks`, a sample whose sums are its blocks."""
        return {
            number: Sample.joined([self._sample(*plane, number, work) for plane in enumerate(planes)])
            for number in self.blocks
        }

    def _sample(self, colour: int, plane: Index, number: int, work: Work) -> Sample:
        stack, sums = self.stack, []
        pixels = pixels_of(*self.corners.T, self.patch)  # type: ignore[call-arg]
        exposure, summing = stack.exposures[number], stack.sensor.summing()
        for run in self.blocks[number]:
            work.step(0, "Sampling the frames")
            if isinstance(stack.source, PackedFrames):
                whole = sum_frames(stack.source, plane, run, exposure, summing, _ALONE)
                sums.append(patches_of(whole, self.corners, self.patch, stack.sensor.jots))
                continue
            here = summing.replace(offset=summing.offset[pixels]) if np.ndim(summing.offset) else summing  # type: ignore[index]
            frames = ArrayFrames(np.ascontiguousarray(self._frames(plane, run)))
            sums.append(sum_frames(frames, (), range(len(run)), exposure.crop(pixels), here, _ALONE))
        plain = tuple(replace(s, first=None) for s in sums)
        return Sample(plain, self.lattice.places(self.images, colour, self.corners), self.patch)

    def retimed(self, number: int, sample: Sample) -> Sample:
        """A sample that was kept from an earlier run, with the settings that its exposure has now."""
        exposure = self.stack.exposures[number].crop(sample.pixels)
        sums = tuple(replace(s, exposure=exposure.replace(frames=s.exposure.frames)) for s in sample.sums)
        return replace(sample, sums=sums)
