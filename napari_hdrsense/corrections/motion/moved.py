"""What an aligned sum has to carry beside its readings, and what resampling has cost them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.jots import by_pixel, per_jot, per_pixel
from ...model.maps import PixelMaps
from ...model.result import Flag
from ...model.sensor import Sensor
from ...model.sums import ExposureSum, Sums
from ...model.work import Work
from ..readings import saturation_flux, with_margin
from .flow import Covariance

REACH = 9
"""How many pixels away `_worth` looks: two second differences and a window, on the widest mosaics."""
_MISS = {1: 1.0, 2: 1.6}
"""By mosaic period: the error of a resampled reading, per pixel of distance and unit of curvature."""
_MISS_OF_NEAREST = 3.0
"""The same where the nearest pixel is taken. All three are set so that simulated errors match σ."""
_FEWEST = 4
"""A counter's readings are not counted for fewer than this many, or a full count would bound nothing."""
_MISPLACED_PX = 0.02
"""How far a well-lit edge is typically misplaced, in pixels of one colour."""


@dataclass(frozen=True)
class MovedSum(ExposureSum):
    """An aligned sum.

    Attributes
    ----------
    maps
        The dark rate and flat field of the sensor pixels that each reading was taken from.
    distance
        How many pixels each reading lies from the nearest one that was measured.
    worth
        Once `with_resampling_error` has lowered the count: the share that it has left.
    changed
        Where something moved by itself during the exposure, so that its later frames were left out.
    disputed
        Whether the exposure, though aligned, differs somewhere from its neighbour in brightness.
    period
        The pixels after which the colour filters were taken to repeat, declared or not.
    misplacement
        How uncertain its place relative to the reference is, over the whole frame.
    """

    maps: PixelMaps = field(default_factory=PixelMaps)
    distance: np.ndarray | None = None
    worth: np.ndarray | None = None
    changed: np.ndarray | None = None
    disputed: bool = False
    period: int = 1
    misplacement: Covariance | None = None

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "MovedSum":
        moved = super().mapped(function)
        assert isinstance(moved, MovedSum)
        arrays = {name: getattr(self, name) for name in ("distance", "worth", "changed")}
        own: dict[str, Any] = {
            name: function(values) for name, values in arrays.items() if values is not None
        }
        maps = PixelMaps(**{name: function(values) for name, values in self.maps if values is not None})
        return replace(moved, maps=maps, **own)


def disputed(sums: Sums) -> bool:
    """Whether alignment could not make the exposures agree everywhere."""
    return any(isinstance(s, MovedSum) and s.disputed for s in sums)


def flag_changes(flags: np.ndarray, sums: Sums, jots: int) -> None:
    """Flag the pixels whose later frames were left out as motion, rather than as missing."""
    for s in sums:
        if not isinstance(s, MovedSum) or s.changed is None:
            continue
        changed = by_pixel(s.changed, jots).any(axis=(1, 3))
        flags[changed] = flags[changed] & ~np.uint8(Flag.MISSING.value) | Flag.MOTION.value


def _bend(values: np.ndarray, period: int, axis: int) -> np.ndarray:
    """A second difference between pixels of one colour, scaled to keep the finest detail as it is."""
    lines = np.moveaxis(values, axis, 0)
    bend = np.full(lines.shape, np.nan, np.float32)
    bend[period:-period] = (lines[: -2 * period] + lines[2 * period :]) / 4 - lines[period:-period] / 2
    return np.moveaxis(bend, 0, axis)


def with_resampling_error(sensor: Sensor, s: ExposureSum, work: Work) -> ExposureSum:
    """The sum, counted for less where its detail is too fine to have been interpolated to within the noise.

    The merge then prefers the reference exposure at sharp edges, and the SNR map shows what is lost.
    """
    if not isinstance(s, MovedSum) or s.distance is None or not s.distance.any():
        return s
    jots = sensor.jots
    height, width = (side // jots for side in s.total.shape)
    worth = np.empty((height, width), np.float32)

    def judge(rows: slice) -> None:
        near, inner = with_margin(rows, REACH, height)
        window = near, slice(0, width)
        worth[rows] = _worth(sensor.cropped(window), s.crop(window, jots))[inner]

    work.over_rows(judge, worth.shape, "Aligning", pixels=2**19)
    share = per_jot(worth, jots)
    return replace(s, total=s.total * share, count=s.count * share, worth=share)


def _worth(sensor: Sensor, s: ExposureSum) -> np.ndarray:
    """The share of each pixel's variance that is noise and not the error of resampling."""
    from scipy.ndimage import uniform_filter

    assert isinstance(s, MovedSum) and s.distance is not None
    period, jots = s.period, sensor.jots
    total, count = (per_pixel(values, s.total.shape, jots) for values in (s.total, s.count))
    mean = (total / np.where(count > 0, count, np.nan)).astype(np.float32)
    # Cubic interpolation follows a steady curvature, so only the curvature's own bending counts against it.
    cubic = period in _MISS
    curvature, slope = np.zeros((2, *mean.shape), np.float32)
    for axis in (0, 1):
        bend, lines = _bend(mean, period, axis), np.moveaxis(mean, axis, 0)
        curvature += np.nan_to_num(_bend(bend, period, axis) if cubic else bend) ** 2
        steps = np.nan_to_num(lines[2 * period :] - lines[: -2 * period]) / 2
        np.moveaxis(slope, axis, 0)[period:-period] += steps**2
    flux = np.minimum(sensor.linearise((s,))[0][0], 0.999 * saturation_flux(sensor, s.exposure))
    noise = sensor.response(flux, s.exposure)[1] / np.maximum(count, 1e-3)
    # Noise alone gives up to 0.75 of its variance; as much again is allowed.
    detail = np.maximum(uniform_filter(curvature - 1.5 * noise, 3), 0)
    distance = per_pixel(s.distance, s.total.shape, jots) / jots**2
    error = detail * ((_MISS[period] if cubic else _MISS_OF_NEAREST) * distance / period) ** 2
    error += _MISPLACED_PX**2 / 2 * slope * (distance > 0)
    least = 1e-6
    if not sensor.signed:
        # An empty or a full count shows no noise of its own.
        noise = uniform_filter(noise, 3)
        least = np.minimum(_FEWEST / np.maximum(count, 1e-3), 1)
    return np.maximum(noise / np.maximum(noise + error, 1e-300), least)
