"""Sums to estimates, for a whole image or a tile of it: the sensor's merge and the corrections round it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.frames import Window
from ..model.result import Estimate, Flag
from ..model.sensor import Sensor
from ..model.settings import Settings
from ..model.sums import Sums
from ..model.work import Work
from .image import Channels, Image
from .recipe import Recipe, with_times


@dataclass
class Gathered:
    """An image's sums, and what was done to get them."""

    channels: Channels
    warnings: list[str] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)


def gather(image: Image, settings: Settings, work: Work) -> Gathered:
    """The sums of a whole image at the sensor's own resolution, aligned if that was asked for."""
    return Gathered(image.sums(work))


def reach(sensor: Sensor, settings: Settings) -> int | None:
    """How many pixels away `develop` looks, so how far tiles must overlap; None if it cannot work on tiles."""
    return sensor.reach(settings)


def develop(channels: Channels, recipe: Recipe, window: Window, work: Work) -> list[Estimate]:
    """One estimate for each colour channel. The sums cover `window` of the image, which starts on a mosaic cell."""
    sensor = recipe.sensor
    if sensor.pixel_maps is not None:
        sensor = sensor.replace(maps=sensor.pixel_maps.crop(*window))
    estimates = []
    for number, sums in enumerate(channels):
        share = work.part(number / len(channels), (number + 1) / len(channels))
        estimate = sensor.estimate(with_times(sums, recipe.times_s), recipe.settings, share)
        _flag_missing(estimate, sums, sensor.jots)
        estimates.append(estimate)
    return estimates


def _flag_missing(estimate: Estimate, sums: Sums, jots: int) -> None:
    height, width = estimate.flags.shape
    for s in sums:
        if isinstance(s.count, np.ndarray):
            short = (s.count < s.exposure.frames).reshape(height, jots, width, jots).any(axis=(1, 3))
            estimate.flags[short] |= Flag.MISSING.value
