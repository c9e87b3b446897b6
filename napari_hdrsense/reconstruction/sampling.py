"""Small patches from all over an image, so that fits and tests take the same time at any size.

Most patches lie on an even lattice. One more is the brightest of each zone of the image, or a few beads on a
dark field would be missed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..model.frames import Window
from ..model.sums import ExposureSum, Sums
from ..model.work import Work
from .summing import read_only

IMAGE, COLOUR, TOP, LEFT, EVEN = range(5)
"""The columns of `Sample.places`."""
_SIDES = (8, 12, 24)
"""A patch has the first of these sides that holds whole cells of the mosaic."""
_EVEN_PER_ZONE = 3
_GOLDEN = (5**0.5 - 1) / 2
"""Multiples of this never repeat, so they shift a lattice to ever new places."""
_ALONE = Work(threads=1)
Images = int | Sequence[int]


@dataclass(frozen=True)
class Sample:
    """Patches of some sums, one below the other as a tall image.

    `places` has a row for each patch: the number of its image, its colour channel, its top and left in the
    image, and whether it belongs to the even lattice. `patch` is their height and width in image pixels.
    """

    sums: Sums
    places: np.ndarray
    patch: tuple[int, int]

    @cached_property
    def pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """The image's row and column at each pixel of the sample, to index a map with."""
        return pixels_of(self.places[:, TOP], self.places[:, LEFT], self.patch)

    def by_patch(self, values: np.ndarray) -> np.ndarray:
        """Values at each pixel of the sample, as ``(..., patch, y, x)``."""
        return values.reshape(*values.shape[:-2], -1, *self.patch)

    def take(self, chosen: np.ndarray) -> Self:
        """Some of the patches."""

        def pick(values: np.ndarray) -> np.ndarray:
            return values.reshape(len(self.places), -1)[chosen].reshape(-1, values.shape[1])

        rows = (chosen[:, None] * self.patch[0] + np.arange(self.patch[0])).ravel()
        sums = tuple(
            replace(s.mapped(pick), exposure=s.exposure.crop((rows, slice(None)))) for s in self.sums
        )
        return replace(self, sums=sums, places=self.places[chosen])

    def thinned(self, most: int) -> Self:
        """At most so many patches: the brightest quarter, and an even choice of the rest."""
        if len(self.places) <= most:
            return self
        peaks = sum(s.total.reshape(len(self.places), -1).max(axis=1).astype(float) for s in self.sums)
        brightest = np.argsort(peaks, kind="stable")[-(most // 4) :]
        return self.take(np.union1d(brightest, spread(len(self.places), most - brightest.size)))

    @classmethod
    def joined(cls, samples: Sequence[Self]) -> Self:
        """Several as one, in an order that does not depend on how the image was cut up."""
        if len(samples) == 1:
            return samples[0]
        sums = tuple(joined(list(parts), 0) for parts in zip(*(s.sums for s in samples), strict=True))
        whole = cls(sums, np.concatenate([sample.places for sample in samples]), samples[0].patch)
        order = np.lexsort(whole.places.T[::-1])
        return whole if (np.diff(order) == 1).all() else whole.take(order)


@dataclass(frozen=True)
class Lattice:
    """Where an image of `shape` is sampled: about `zones` times four patches, or all of a small one.

    `images` is the number of one image, or the rising numbers of several that lie one below the other.
    With a `pitch`, all images of the series lie so, that many rows apart, and only these are sampled.
    """

    shape: tuple[int, int]
    period: int
    zones: int
    pitch: int = 0

    @cached_property
    def patch(self) -> tuple[int, int]:
        side = next(side for side in _SIDES if side % self.period == 0)
        return min(side, self.shape[0]), min(side, self.shape[1])

    @cached_property
    def _counts(self) -> tuple[int, int]:
        return self.shape[0] // self.patch[0], self.shape[1] // self.patch[1]

    def _divisions(self, number: int) -> tuple[int, int]:
        """The rows and columns of about `number` nearly square cells."""
        down, across = self._counts
        if down * across <= number * (1 + 1 / _EVEN_PER_ZONE):
            return down, across
        rows = min(down, number, max(1, round(math.sqrt(number * down / across)), number // across))
        return rows, min(across, number // rows)

    @cached_property
    def edges(self) -> list[list[int]]:
        """The borders of the zones along each axis, in pixels."""
        axes = zip(self._counts, self._divisions(self.zones), self.patch, strict=True)
        return [[count * step // zones * side for step in range(zones + 1)] for count, zones, side in axes]

    def _tops(self, images: Images) -> np.ndarray:
        return np.ravel(images) * self.pitch if self.pitch else np.arange(np.size(images)) * self.shape[0]

    def even(self, images: Images, window: Window, per_zone: int = _EVEN_PER_ZONE) -> np.ndarray:
        """The top and left of the lattice's patches in a window. Each image has them in other places."""
        numbers, lines = np.reshape(images, (-1, 1)), []
        for axis, parts in enumerate(self._divisions(self.zones * per_zone)):
            phase = (0.5 + numbers * _GOLDEN * (1 + axis)) % 1 * (parts < self._counts[axis])
            at = ((np.arange(parts) + phase) * self._counts[axis] / parts).astype(int) * self.patch[axis]
            lines.append(at[:, (window[axis].start <= at[0]) & (at[0] < window[axis].stop)])
        corners = np.empty((len(numbers), lines[0].shape[1], lines[1].shape[1], 2), int)
        corners[..., 0] = (lines[0] + self._tops(images)[:, None])[:, :, None]
        corners[..., 1] = lines[1][:, None]
        return corners.reshape(-1, 2)

    def _brightest(self, sums: Sums, images: Images, window: Window, jots: int, work: Work) -> np.ndarray:
        """In each zone, the patch with the highest readings in the shortest and the longest exposure."""
        from ._sum_kernels import find_brightest

        rows, columns = (
            np.array([(edge - span.start) * jots for edge in edges if span.start <= edge <= span.stop])
            for edges, span in zip(self.edges, window, strict=True)
        )
        rows = rows + self._tops(images)[:, None] * jots
        bands = np.column_stack([rows[:, :-1].ravel(), rows[:, 1:].ravel()])
        by_time = sorted(sums, key=lambda s: s.exposure.time_s or 0)
        ends = read_only(by_time[0].total), read_only(by_time[-1].total)
        found = np.empty((len(bands), len(columns) - 1, 2), int)

        def find(zones: slice) -> None:
            find_brightest(*ends, bands[zones], columns, self.patch[0] * jots, found[zones])

        band = (rows[0, -1] - rows[0, 0]) * columns[-1] * len(rows) // len(found)
        work.over_rows(find, (len(found), band), "Sampling", pixels=2**20)
        step = 1, self.patch[1]
        return found.reshape(-1, 2) // jots // step * step + (window[0].start, window[1].start)

    def sample(
        self, channels: Sequence[Sums], images: Images, window: Window, jots: int, work: Work = _ALONE
    ) -> Sample:
        """The patches of sums that cover `window`, whose borders are those of zones or of the image."""
        even = self.even(images, window)
        whole = self._divisions(self.zones * _EVEN_PER_ZONE) == self._counts
        samples = []
        for colour, sums in enumerate(channels):
            corners = even if whole else np.vstack([even, self._brightest(sums, images, window, jots, work)])
            first = np.unique(corners[:, 0] * self.shape[1] + corners[:, 1], return_index=True)[1]
            corners = corners[first]
            local = corners - [window[0].start, window[1].start]
            parts = tuple(patches_of(s, local, self.patch, jots) for s in sums)
            samples.append(Sample(parts, self.places(images, colour, corners, first < len(even)), self.patch))
        return Sample.joined(samples)

    def places(
        self, images: Images, colour: int, corners: np.ndarray, even: np.ndarray | bool = True
    ) -> np.ndarray:
        """The rows of `Sample.places` for some patches of one colour."""
        places = np.empty((len(corners), 5), int)
        tops = self._tops(images)
        above = np.searchsorted(tops, corners[:, 0], side="right") - 1
        places[:, TOP] = corners[:, 0] - tops[above]
        places[:, IMAGE], places[:, LEFT] = np.take(images, above), corners[:, 1]
        places[:, COLOUR], places[:, EVEN] = colour, even
        return places


def pixels_of(tops: np.ndarray, lefts: np.ndarray, patch: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns that index some patches, one below the other."""
    rows = (tops[:, None] + np.arange(patch[0])).reshape(-1, 1)
    return rows, (lefts[:, None] + np.tile(np.arange(patch[1]), patch[0])).reshape(-1, patch[1])


def cut(values: np.ndarray, corners: np.ndarray, patch: tuple[int, int], jots: int) -> np.ndarray:
    """Patches of frames ``(..., y, x)``, one below the other."""
    height, width = patch[0] * jots, patch[1] * jots
    *leading, _, across = values.shape
    if values.flags.c_contiguous and across % width == 0:  # then this takes half the time
        rows = (corners[:, :1] * jots + np.arange(height)) * (across // width) + corners[:, 1:] // patch[1]
        return values.reshape(*leading, -1, width).take(rows.ravel(), axis=-2)
    every = np.lib.stride_tricks.sliding_window_view(values, (height, width), (-2, -1))
    return every[..., corners[:, 0] * jots, corners[:, 1] * jots, :, :].reshape(*leading, -1, width)


def patches_of(s: ExposureSum, corners: np.ndarray, patch: tuple[int, int], jots: int) -> ExposureSum:
    """The same for one exposure's sum."""
    exposure = s.exposure
    if isinstance(exposure.threshold, np.ndarray):
        exposure = exposure.crop(pixels_of(corners[:, 0], corners[:, 1], patch))
    patches = s.mapped(lambda values: cut(values, corners, patch, jots))
    return patches if exposure is s.exposure else replace(patches, exposure=exposure)


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` numbers, from 0 on: evenly spread, but in step with no period."""
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    return np.unique(((steps + steps * _GOLDEN % 1) * count / most).astype(int))


def joined(parts: list[ExposureSum], axis: int) -> ExposureSum:
    """Sums of one exposure in several places, side by side."""

    def join(arrays: list[Any]) -> np.ndarray | None:
        return None if any(a is None for a in arrays) else np.concatenate(arrays, axis)

    head = parts[0]
    count = head.count
    if any(isinstance(s.count, np.ndarray) for s in parts):
        count = np.concatenate([s.counts for s in parts], axis, dtype=np.float32)
    exposure = head.exposure
    if isinstance(exposure.threshold, np.ndarray):
        exposure = exposure.replace(threshold=join([s.exposure.threshold for s in parts]))
    return ExposureSum(
        exposure,
        np.concatenate([s.total for s in parts], axis),
        count,
        join([s.peak for s in parts]),
        join([s.first for s in parts]),
        min(s.lowest for s in parts),
        max(s.highest for s in parts),
        join([s.above for s in parts]),
        head.above_dn,
        join([s.squares for s in parts]),
    )
