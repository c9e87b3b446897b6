"""Calibration frames in any form, as bursts: frames of one light level and setting, read on demand."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..model.errors import HdrSenseError, naming
from ..model.exposure import Exposure, frame_ranges
from ..model.frames import WHOLE, Index, Window
from ..model.sensor import Sensor
from ..model.stack import Stack
from ..model.sums import ExposureSum, Summing
from ..model.work import Work
from ..reconstruction.summing import combined, sum_frames

Role = Literal["flats", "darks"]

# A million pixels give a variance to 0.15 %, and more would only take longer.
_WINDOW_PX = 1024


@dataclass(frozen=True)
class Burst:
    """The frames of `stack`, at one leading index, that share the settings of `exposure`."""

    stack: Stack
    index: Index
    spans: tuple[range, ...]
    exposure: Exposure
    photons: float | None = None
    """The light on a pixel, if a descriptor states it."""

    @property
    def frames(self) -> int:
        return sum(map(len, self.spans))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.shape[-2:]

    def frame(self, number: int, window: Window = WHOLE) -> np.ndarray:
        for span in self.spans:
            if number < len(span):
                return self.stack.source.read_window(self.index, span[number], span[number] + 1, window)[0]
            number -= len(span)
        raise IndexError(number)

    def added(self, summing: Summing, work: Work) -> ExposureSum:
        """The sum of the frames, taken a chunk at a time."""
        parts = (
            sum_frames(
                self.stack.source, self.index, span, self.exposure, summing, work.nth(n, len(self.spans))
            )
            for n, span in enumerate(self.spans)
        )
        return combined(parts, summing)


@dataclass
class Frames:
    """The flats or the darks, and what was assumed in reading them."""

    bursts: list[Burst] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def sensor(self) -> Sensor | None:
        """What the files say of the sensor, if anything."""
        return next((burst.stack.sensor for burst in self.bursts if burst.stack.kind_known), None)

    def __add__(self, other: "Frames") -> "Frames":
        return Frames(self.bursts + other.bursts, list(dict.fromkeys(self.warnings + other.warnings)))


def flats_and_darks(flats: Any, darks: Any, work: Work) -> tuple[Frames, Frames]:
    """Both sets. If only one is given and it is a folder that marks its flats and darks, it gives both."""
    work.step(0, "Looking at the frames")
    found_flats = _frames(darks if flats is None else flats, "flats", work, marked_only=flats is None)
    found_darks = _frames(flats if darks is None else darks, "darks", work, marked_only=darks is None)
    found = {"lit frames": found_flats, "darks": found_darks}
    roles = {burst.shape: role for role, frames in found.items() for burst in frames.bursts}
    if len(roles) > 1:
        sizes = " and ".join(f"{x} × {y} pixels in the {role}" for (y, x), role in list(roles.items())[:3])
        raise HdrSenseError(f"The frames differ in size: {sizes}. Use one sensor and crop for all.")
    return found_flats, found_darks


def stated_sensor(darks: Any) -> Sensor | None:
    """What the headers of some darks say of their sensor, if anything."""
    return _frames(darks, "darks", Work()).sensor


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _frames(source: Any, role: Role, work: Work, *, marked_only: bool = False) -> Frames:
    """Read an array ``(level, repeat, y, x)``, a stack, a path, a list of those, or a dict of them by ISO."""
    if _is_path(source):
        return _from_path(Path(source).expanduser(), role, work, marked_only)
    if source is None or marked_only:
        return Frames()
    if isinstance(source, Frames | Stack):
        return source if isinstance(source, Frames) else _from_stack(source)
    if isinstance(source, Mapping):
        return sum((_at_iso(_frames(part, role, work), iso) for iso, part in source.items()), Frames())
    if isinstance(source, Sequence) and len(source):
        if all(_is_path(part) and Path(part).is_file() for part in source):
            return _from_files(list(source), None, work)
        if all(isinstance(part, Stack) or _is_path(part) or np.ndim(part) > 2 for part in source):
            return sum((_frames(part, role, work) for part in source), Frames())
    with naming(f"The {role}"):
        return _from_stack(Stack(source))


def _at_iso(frames: Frames, iso: float) -> Frames:
    bursts = [replace(burst, exposure=burst.exposure.replace(iso=iso)) for burst in frames.bursts]
    return Frames(bursts, frames.warnings)


def _from_path(path: Path, role: Role, work: Work, marked_only: bool) -> Frames:
    from ..io.stack.calibration_folders import calibration_files

    found = calibration_files(path)
    if not (found.flats and found.darks) and not found.described:
        return Frames() if marked_only else _from_files(path, None, work)
    steps = found.flats if role == "flats" else found.darks
    frames = Frames([], found.warnings)
    for step in steps:
        read = _from_files(step.files, step.time_s, work)
        frames += Frames([replace(burst, photons=step.photons) for burst in read.bursts], read.warnings)
    return frames


def _from_files(paths: Any, time_s: float | None, work: Work) -> Frames:
    from ..io.stack.opening import find_stack

    work.step(0, "Looking at the frames")
    stack = find_stack(paths, load=False, progress=lambda _, text: work.step(0, text)).stack
    if time_s is not None:
        stack = stack.replace(exposures=[Exposure(time_s=time_s, frames=stack.shape[-3])], warnings=[])
    return _from_stack(stack)


def _from_stack(stack: Stack) -> Frames:
    spans: dict[tuple[float | None, ...], list[range]] = {}
    for exposure, span in zip(stack.exposures, frame_ranges(stack.exposures), strict=True):
        alike = spans.setdefault((exposure.time_s, exposure.iso, exposure.gain, exposure.light), [])
        alike.append(range(alike.pop().start, span.stop) if alike and alike[-1].stop == span.start else span)
    bursts = [
        Burst(stack, index, tuple(alike), Exposure(time_s=time_s, iso=iso, gain=gain, light=light))
        for index in np.ndindex(*stack.leading_shape)
        for (time_s, iso, gain, light), alike in spans.items()
    ]
    return Frames(bursts, list(stack.warnings))


def central_window(shape: tuple[int, ...], side_px: int = _WINDOW_PX) -> Window:
    """Enough rows and columns from the middle, starting on a cell of any usual mosaic."""
    top, left = (max(size - side_px, 0) // 24 * 12 for size in shape)
    return slice(top, min(top + side_px, shape[0])), slice(left, min(left + side_px, shape[1]))
