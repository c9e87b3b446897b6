"""A stack checked against its settings: what its images are, and how each is summed and sampled."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..corrections.readings import best_exposed
from ..model.errors import HdrSenseError, naming
from ..model.findings import Note
from ..model.frames import WHOLE, Index, PackedFrames, Window
from ..model.settings import Settings
from ..model.stack import Stack
from ..model.work import Work
from .binning import binned_sensor, binned_shape, binned_sums, binning_of
from .image import Channels, Image, sums_in_place
from .repeats import Tap, blocks_of
from .sampling import IMAGE, Lattice, Sample, spread
from .sum_cache import SumCache
from .tiles import clipped
from .video import windowed

_ZONES, _FEWEST_ZONES = 196, 16
"""Zones in a channel's sample, and at least in each of its images. 196 give 50,000 pixels, which fix the
noise figures to a few per cent."""
_DENSER = 3
"""Times and response curves are fitted on this many times as many."""
_SAMPLED_BYTES, _SAMPLED_IMAGES, _SAMPLED_ALIGNED = 2**29, 64, 4
"""How much of a series is read for the fit. Aligning an image takes far longer than reading it."""
_TALL_PIXELS, _TALL_BYTES = 2**20, 2**24
"""The most pixels of a tall image, and bytes of its frames. With its result it fits a third-level cache."""
_COPIED_BYTES = 2**20
"""Frames that take about as long to copy as Python spends on an image."""
TESTED_TOGETHER = 32
"""Images that were not in the fit's sample are tested in groups of about this many."""
MOST_SEPARATE = 256
"""The most frames that can each be an exposure of their own."""
Group = tuple[Index, ...]
"""Images that are taken together."""


@dataclass
class ImageSums:
    """An image's sums, and what was done to get them."""

    channels: Channels
    warnings: list[Note] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Drawn:
    """The sample of some images: of their exposures' sums and, by exposure, of the frames that repeat."""

    exposures: Sample
    repeats: dict[int, Sample]

    @cached_property
    def images(self) -> int:
        """How many it is of."""
        return 1 + int(np.count_nonzero(np.diff(self.exposures.places[:, IMAGE])))

    def without(self, images: list[int]) -> "Drawn":
        """Less the patches of some images."""

        def rest(sample: Sample) -> Sample:
            return sample.take(np.flatnonzero(~np.isin(sample.places[:, IMAGE], images)))

        return Drawn(rest(self.exposures), {n: rest(s) for n, s in self.repeats.items()}) if images else self

    @classmethod
    def joined(cls, parts: "list[Drawn]") -> "Drawn":
        repeated = [part.repeats for part in parts if part.repeats]
        repeats = {
            n: Sample.joined([each[n] for each in repeated]) for n in (repeated[0] if repeated else ())
        }
        return cls(Sample.joined([part.exposures for part in parts]), repeats)


def with_changes(stack: Stack, settings: Settings, changes: dict[str, Any]) -> tuple[Stack, Settings]:
    """A stack and its settings, with some fields of the settings or of the sensor changed."""
    figures = {name: changes[name] for name in changes.keys() & type(stack.sensor).model_fields.keys()}
    if figures:
        stack = stack.replace(sensor=stack.sensor.replace(**figures))
    return stack, settings.replace(**{name: value for name, value in changes.items() if name not in figures})


def check_stack(stack: object) -> None:
    if not isinstance(stack, Stack):
        raise HdrSenseError(
            f"Expected a Stack, not {type(stack).__name__}. Make one with Stack or read_stack."
        )


class Job:
    """Checks a stack against the settings at once, and reads frames only when asked for an image.

    With a `cache`, kept from one job to the next, the same frames are never summed twice.
    """

    def __init__(
        self, stack: Stack, settings: Settings | None = None, *, cache: SumCache | None = None
    ) -> None:
        check_stack(stack)
        settings = settings or Settings()
        self.given = stack
        # Windows of a series are numbered afresh for each setting, so they cannot share a cache.
        self._shared = cache if settings.window is None else None
        self._first = SumCache(max_bytes=2**62)
        self._free: dict[Index, ImageSums] = {}
        """Sums from `sample_in_place`, kept for the merge."""
        self._reference: int | None = None
        self.recent = SumCache(max_bytes=6)
        """Merged images, each counted as 1: those that the denoiser needs for one image and for the next."""
        with naming(stack.name):
            self.settings = settings.replace(method=stack.sensor.method_named(settings.method))
            if settings.window is not None:
                stack = windowed(stack, settings.window, settings.window_step)
            self.stack = _separated(stack) if settings.split_repeats else stack
            self._check()
            self.binning = binning_of(stack.sensor, settings)
            self._unbinned = stack.shape[-2] // stack.sensor.jots, stack.shape[-1] // stack.sensor.jots
            self.shape = binned_shape(self._unbinned, stack.sensor, self.binning)
        self.sensor = stack.sensor if self.binning == 1 else binned_sensor(stack.sensor, self.binning)
        self.series_shape = self.stack.series_shape

    def _check(self) -> None:
        exposures = self.stack.exposures
        unknown = [number for number, exposure in enumerate(exposures, 1) if exposure.time_s is None]
        equal = len(unknown) == len(exposures) and not self.stack.sensor.needs_times(exposures)
        if unknown and not equal and not (self.settings.fits_times and len(exposures) > 1):
            which = (
                "every exposure"
                if len(unknown) == len(exposures)
                else f"exposure {', '.join(map(str, unknown[:8]))}"
            )
            raise HdrSenseError(
                f"The time of {which} is missing. Enter the times"
                + (", or fit relative ones from the pixels (fit_exposures)." if len(exposures) > 1 else ".")
            )
        if (self.settings.reference or 1) > len(exposures):
            raise HdrSenseError(
                f"The reference is exposure {self.settings.reference}, but there are only {len(exposures)}. "
                "Choose one of those."
            )
        self.stack.sensor.check(exposures, self.stack.shape[-2:])

    def changed(self, changes: dict[str, Any]) -> "Job":
        """The same frames with some fields of the settings or of the sensor changed."""
        job = Job(*with_changes(self.given, self.settings, changes), cache=self._shared)
        job._first = self._first
        return job

    # The images

    @cached_property
    def indices(self) -> list[Index]:
        """The position of every image along `series_shape`."""
        return list(np.ndindex(*self.series_shape))

    def number_of(self, index: Index) -> int:
        """An image's place in `indices`."""
        return int(np.ravel_multi_index(index, self.series_shape)) if index else 0

    @cached_property
    def channel_axis(self) -> int | None:
        """The leading axis along which the instrument's settings may differ."""
        names = [axis.name for axis in self.stack.axes[: len(self.series_shape)]]
        return names.index("channel") if "channel" in names else None

    def channel_of(self, index: Index) -> int:
        return 0 if self.channel_axis is None else index[self.channel_axis]

    def time_factor(self, index: Index) -> float:
        """How many times longer than listed an image was exposed."""
        axes = zip(self.stack.axes, index, strict=False)
        return math.prod(axis.time_factors[i] for axis, i in axes if axis.time_factors)

    @property
    def whole(self) -> Window:
        return clipped(WHOLE, self.shape)

    @property
    def image_bytes(self) -> float:
        """The size of one image's frames."""
        source = self.stack.source
        each = 1 / 8 if isinstance(source, PackedFrames) else source.dtype.itemsize
        return source.size / len(self.indices) * each

    def groups(self, indices: list[Index]) -> list[Group]:
        """Some images, in order. Small ones that share their instrument are grouped to make a tall image."""
        most = min(
            _TALL_PIXELS // math.prod(self.shape), _TALL_BYTES // self.image_bytes, len(self.indices) // 8
        )
        copied = self._may_be_tall and not (self.in_place and self.image_bytes > _COPIED_BYTES)
        size = int(np.clip(most, 1, TESTED_TOGETHER)) if copied else 1
        alike: dict[tuple[int, float], list[Index]] = {}
        for index in indices:
            alike.setdefault((self.channel_of(index), self.time_factor(index)), []).append(index)
        return sorted(tuple(each[i : i + size]) for each in alike.values() for i in range(0, len(each), size))

    @property
    def quick(self) -> bool:
        """Whether an image is merged once, from its own sums as they lie."""
        settings = self.settings
        return not (settings.align or settings.denoise or settings.deghost) and self.sensor.jots == 1

    @property
    def _may_be_tall(self) -> bool:
        """Whether frames are summed pixel by pixel, wherever they lie, and soon merged."""
        plain = self.quick and self.binning == 1
        mapped = np.ndim(self.sensor.summing().offset) or any(
            isinstance(e.threshold, np.ndarray) for e in self.stack.exposures
        )
        return plain and not mapped and not isinstance(self.stack.source, PackedFrames)

    @cached_property
    def in_place(self) -> bool:
        """Whether this is a series whose frames, as they lie in memory, are its sums."""
        frames, summing = self.stack.data, self.sensor.summing()
        whole = isinstance(frames, np.ndarray) and frames.flags.c_contiguous and frames.dtype in ("u1", "u2")
        plain = summing.gain is None and summing.pile_up is None and summing.above_dn is None
        single = self.stack.shape[-3] == len(self.stack.exposures)
        return bool(self.series_shape) and whole and plain and single and self._may_be_tall

    # Their sums

    def frames_at(self, index: Index, *below: Index) -> Image:
        """One image's frames. The first is summed for the fit and for the merge, so its sums are kept."""
        if not below:
            return Image(self.stack, index, self._shared or (None if any(index) else self._first))
        copied = not self.stack.lazy and self.stack.shape[-3] == len(self.stack.exposures)
        return Image.tall(self.stack, (index, *below), None if copied else self._shared)

    def in_one_read(self, index: Index) -> Image | None:
        """A small image of a series as a tall one by itself, so that its exposures are read together."""
        small = index and self.stack.lazy and self._may_be_tall and self.image_bytes <= _TALL_BYTES
        return Image.tall(self.stack, (index,), None) if small else None

    def sums(self, index: Index, work: Work, image: Image | None = None) -> ImageSums:
        """One image's frames, added up for each exposure: aligned and binned, if the settings say so."""
        if image is None and (kept := self._free.pop(index, None)) is not None:
            return kept
        frames = image or self.frames_at(index)
        if not self.settings.align:
            return ImageSums(self.binned(frames.sums(work)))
        from .alignment import aligned

        def align() -> ImageSums:
            shared = {"reference": self.reference(work.part(0, 0)) + 1} if any(self.middle) else {}
            channels, warnings, report = aligned(frames, self.settings.replace(**shared), work)
            return ImageSums(self.binned(channels), warnings, report)

        if frames.cache is None:
            return align()
        settings = self.settings.reference, self.settings.block_frames, self.binning
        key = "aligned", index, self.stack.sensor, self.stack.exposures, settings
        return frames.cache.get(
            key, align, lambda done: sum(2 * s.total.nbytes for c in done.channels for s in c)
        )

    @property
    def middle(self) -> Index:
        """The image in the middle of a series, which in a z-stack is the likeliest to show something."""
        return tuple(size // 2 for size in self.series_shape)

    def reference(self, work: Work) -> int:
        """The exposure that all images are aligned to, from 0. Each one's own best would shift them apart."""
        if self.settings.reference is not None or len(self.stack.exposures) == 1:
            return (self.settings.reference or 1) - 1
        if self._reference is None:
            channels = self.frames_at(self.middle).sums(work)
            self._reference = best_exposed(self.stack.sensor, channels[len(channels) // 2])
        return self._reference

    def binned(self, channels: Channels) -> Channels:
        if self.binning == 1:
            return channels
        return [binned_sums(sums, self.stack.sensor, self.binning) for sums in channels]

    # Their sample

    @cached_property
    def sampled(self) -> dict[int, list[Index]]:
        """For each channel, the images that the instrument is fitted on: all, unless the series is long."""
        channels: dict[int, list[Index]] = {}
        for index in self.indices:
            channels.setdefault(self.channel_of(index), []).append(index)
        # A few images that were left over would need a test of their own.
        images = len(self.indices) if len(self.indices) < 1.5 * _SAMPLED_IMAGES else _SAMPLED_IMAGES
        most = min(_SAMPLED_BYTES / self.image_bytes, images) / len(channels)
        most = max(most, 3 if self.image_bytes < _SAMPLED_BYTES else 1)
        if self.settings.align or self.settings.window is not None:
            most = min(most, _SAMPLED_ALIGNED)
        return {c: [each[i] for i in spread(len(each), int(most))] for c, each in channels.items()}

    def is_sampled(self, index: Index) -> bool:
        return index in self.sampled[self.channel_of(index)]

    @cached_property
    def lattice(self) -> Lattice:
        dense = self.settings.fits_times or self.sensor.encoded
        zones = _ZONES * (_DENSER if dense else 1) // len(self.sampled[0]) // (1 + self.stack.colour)
        return Lattice(self.shape, self.sensor.pattern_period, max(zones, _FEWEST_ZONES))

    def tap(self, frames: Image) -> Tap | None:
        """What samples an image's repeats. Frames that are to be aligned are not compared as they lie."""
        if not self._compares_repeats:
            return None
        zones = max(_ZONES // len(self.sampled[0]) // (1 + self.stack.colour), _FEWEST_ZONES)
        lattice = Lattice(self._unbinned, self.sensor.pattern_period, zones)
        return Tap(frames.stack, lattice, self._numbers(frames))

    def _numbers(self, frames: Image) -> list[int]:
        return (
            np.ravel_multi_index(np.transpose(frames.parts), self.series_shape).tolist()
            if frames.parts
            else [self.number_of(frames.index)]
        )

    @cached_property
    def _compares_repeats(self) -> bool:
        return not self.settings.align and bool(blocks_of(self.stack))

    def sums_and_sample(self, index: Index, work: Work, *below: Index) -> tuple[ImageSums, Drawn]:
        """`sums`, and their sample; of a tall image, if others are to lie `below`."""
        frames, after = self.frames_at(index, *below), work.part(1, 1)
        tap = self.tap(frames)
        with ThreadPoolExecutor(1) as beside:
            # Frames that are read a second time for the tap need not wait for the sums.
            apart = tap is not None and tap.source is not tap and work.threads > 1
            early = beside.submit(self.repeats, frames, tap, Work(threads=1)) if apart else None
            sums = self.sums(index, work, frames if tap is None else replace(frames, source=tap.source))
        exposures = self.lattice.sample(
            sums.channels, self._numbers(frames), self.whole, self.sensor.jots, after
        )
        return sums, Drawn(exposures, self.repeats(frames, tap, after) if early is None else early.result())

    def sample_in_place(self, indices: list[Index], work: Work) -> Drawn:
        """The sample of some images of one channel, where `in_place` holds. Their sums are kept."""
        numbers = np.ravel_multi_index(np.transpose(indices), self.series_shape).tolist()
        own, together = sums_in_place(self.stack, dict(zip(numbers, indices, strict=True)), work.part(0, 0.5))
        self._free |= {index: ImageSums(channels) for index, channels in own.items()}
        lattice = replace(self.lattice, pitch=math.prod(self.stack.shape[len(self.series_shape) : -1]))
        return Drawn(lattice.sample(together, numbers, self.whole, 1, work.part(0.5, 1)), {})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_free": {}}

    def repeats(self, frames: Image, tap: Tap | None, work: Work) -> dict[int, Sample]:
        if tap is None:
            return {}
        if frames.cache is None:
            return tap.samples(frames.planes, work)
        blocks = tuple((number, *runs) for number, runs in tap.blocks.items())
        place = frames.parts or frames.index
        key = "repeats", place, blocks, self.stack.sensor.summing(), self.sensor.jots, tap.corners.tobytes()
        kept = frames.cache.get(
            key,
            lambda: tap.samples(frames.planes, work),
            lambda samples: sum(s.total.nbytes for sample in samples.values() for s in sample.sums),
        )
        return {number: tap.retimed(number, sample) for number, sample in kept.items()}


def _separated(stack: Stack) -> Stack:
    if stack.shape[-3] > MOST_SEPARATE:
        raise HdrSenseError(
            f"Repeats can be separated in stacks of up to {MOST_SEPARATE} frames, but this has "
            f"{stack.shape[-3]:,}. List the frames as several exposures instead."
        )
    return stack.replace(exposures=[e.replace(frames=1) for e in stack.exposures for _ in range(e.frames)])
