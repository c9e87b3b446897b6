"""Decide, once for a whole image, how it is to be merged: whatever must be fitted or assumed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..model.exposure import Exposure
from ..model.sensor import Sensor
from ..model.settings import Settings
from ..model.sums import ExposureSum, Sums
from ..model.work import Work
from .image import Channels
from .thinning import sample_lines


@dataclass(frozen=True)
class Recipe:
    """All that the tiles of one image must share.

    Attributes
    ----------
    sensor
        With its unknown figures filled in.
    times_s
        The time that each exposure is merged with: fitted, or scaled for its aperture.
    """

    sensor: Sensor
    settings: Settings
    times_s: tuple[float, ...]
    warnings: list[str] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)


def sampled(channels: Channels, rows: np.ndarray, columns: np.ndarray, jots: int) -> Channels:
    """The sums at the crossings of some rows and columns of the image."""
    pixels = np.ix_(rows, columns)
    samples = np.ix_(*((lines[:, None] * jots + np.arange(jots)).ravel() for lines in (rows, columns)))
    return [
        tuple(replace(s.mapped(lambda a: a[samples]), exposure=s.exposure.crop(pixels)) for s in sums)
        for sums in channels
    ]


def joined(parts: list[ExposureSum], axis: int) -> ExposureSum:
    """Sums of one exposure in several places, side by side."""

    def join(arrays: list[Any]) -> np.ndarray | None:
        return None if any(a is None for a in arrays) else np.concatenate(arrays, axis)

    head = parts[0]
    count = head.count
    if any(isinstance(s.count, np.ndarray) for s in parts):
        count = np.concatenate(
            [np.broadcast_to(s.count, s.total.shape) for s in parts], axis, dtype=np.float32
        )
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
    )


def with_times(sums: Sums, times_s: tuple[float, ...]) -> Sums:
    """The same sums, each with another exposure time."""
    return tuple(
        replace(s, exposure=s.exposure.replace(time_s=time)) for s, time in zip(sums, times_s, strict=True)
    )


def _times_at_one_aperture(exposures: list[Exposure]) -> tuple[tuple[float, ...], list[str]]:
    """The times that would have let in the same light at the widest aperture."""
    stops = {exposure.f_number for exposure in exposures if exposure.f_number is not None}
    if len(stops) < 2:
        return tuple(exposure.seconds for exposure in exposures), []
    widest = min(stops)
    times = tuple(e.seconds * (widest / (e.f_number or widest)) ** 2 for e in exposures)
    return times, [f"The aperture varies, so the flux is given as at f/{widest:g}."]


def prepare(
    sample: Channels, shape: tuple[int, int], sensor: Sensor, settings: Settings, work: Work
) -> Recipe:
    """Make the recipe for an image of `shape`, from its sums at the crossings of `sample_lines`."""
    work.step(0, "Checking the exposures")
    # Colour channels share one sensor, so they are fitted as one tall image.
    sums = tuple(joined(list(parts), 0) for parts in zip(*sample, strict=True))
    times_s, warnings = _times_at_one_aperture([s.exposure for s in sums])
    maps = sensor.pixel_maps
    if maps is not None:
        rows, columns = sample_lines(shape)
        sensor = sensor.replace(maps=maps.crop(*np.ix_(np.tile(rows, len(sample)), columns)))
    sensor, notes = sensor.completed(with_times(sums, times_s))
    return Recipe(sensor if maps is None else sensor.replace(maps=maps), settings, times_s, warnings + notes)
