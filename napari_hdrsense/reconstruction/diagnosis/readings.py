"""One sum of the sample as flux, with its noise looked up in a table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...corrections.readings import frame_count, own_variance, saturation_flux
from ...model.sensor import Sensor
from ...model.sums import ExposureSum, whole_numbers

_DROPPED_BITS = 17
"""A float32 without these is its logarithm in 64 steps an octave, for the price of a shift."""
_ROWS, _COMPUTED_ROWS = 40 * 64, 8
"""A table spans 40 octaves. The sensor is asked for every eighth row, and the rest are interpolated."""
_PATTERN_DN, _PATTERN_SHARE = 3.0, 0.003
"""Real offsets differ by pixel: by a few DN, or by this share of the range if that is less."""
_MOST_STEP = 16
FEWEST_SPIKES = 6
"""Multiplied photons, from which their sum is near enough to Gaussian to be tested."""
LARGEST = np.float32(1e30)
"""The variance of a reading that tells nothing. It can still be added up in float32."""


def half_octaves(values: np.ndarray, floor: float) -> np.ndarray:
    """The band of each value, from 0 at `floor` and below."""
    lowest = np.float32(floor)
    return (np.maximum(values, lowest, dtype=np.float32).view(np.int32) - lowest.view(np.int32)) >> 22


def pattern_dn(sensor: Sensor, s: ExposureSum) -> float:
    """How much the offsets of a sound sensor's pixels may differ."""
    span = sensor.summing().period or sensor.range_dn
    if not whole_numbers([s]):
        span = min(span, max(s.highest - sensor.black_level, 0))
    elif s.total.dtype.kind == "u" and (bits := int(np.bitwise_or.reduce(s.total[:16], axis=None))):
        # Twelve bits are often stored in the upper part of sixteen.
        return min(_PATTERN_DN * min(bits & -bits, _MOST_STEP), _PATTERN_SHARE * span)
    return min(_PATTERN_DN, _PATTERN_SHARE * span)


@dataclass(frozen=True, eq=False)
class Reading:
    """The sum of an exposure, or of some of its `frames`. Arrays are ``(patch, y, x)``.

    `top` is the largest flux of all the readings that it will be compared with.
    """

    sensor: Sensor
    exposure: int
    sum: ExposureSum
    flux: np.ndarray
    usable: np.ndarray
    top: float
    frames: range | None = None

    @cached_property
    def saturation(self) -> float:
        return saturation_flux(self.sensor, self.sum.exposure)

    @cached_property
    def present(self) -> np.ndarray | np.bool_:
        """Where there is a reading, be it full or empty."""
        return np.greater(self._frames, 0)

    @cached_property
    def per_dn(self) -> float:
        """The flux that raises a dark reading by one."""
        if (period := self.sensor.summing().period) is not None:
            # Such readings are cut off at black, which flattens their response there.
            return self.sensor.full_scale(self.sum.exposure) / period
        variance = self.sensor.response(np.zeros(1), self.sum.exposure)[1][0]
        product = self._information[1][0] * variance
        return float(product**-0.5) if product > 0 else 0.0

    @cached_property
    def dark_noise(self) -> float:
        """The noise of one frame without light, as a flux."""
        return float(np.sqrt(self.sensor.dark_variance(self.sum.exposure)) * self.per_dn)

    @cached_property
    def least_tested(self) -> float:
        """The flux below which a multiplying detector's readings are a few spikes above its read noise."""
        exposure = self.sum.exposure
        if not (spike := self.sensor.spike_dn(exposure)) or spike * self.per_dn < self.dark_noise:
            return 0.0
        return FEWEST_SPIKES * spike * self.per_dn / exposure.frames

    @cached_property
    def pattern(self) -> float:
        """`pattern_dn` as a flux."""
        return pattern_dn(self.sensor, self.sum) * self.per_dn

    @property
    def tabulated(self) -> bool:
        """Whether all pixels have one noise curve, which a map of thresholds prevents."""
        return not isinstance(self.sum.exposure.threshold, np.ndarray)

    def variance(self, flux: np.ndarray) -> np.ndarray:
        """That of its own estimate at some flux."""
        if not self.tabulated:
            own = own_variance(self.sensor, self.sum, flux.reshape(-1, flux.shape[-1]))
            return np.clip(own, 1 / LARGEST, LARGEST).astype(np.float32).reshape(flux.shape)
        return self._variances.take(self._rows(flux), mode="clip") / np.maximum(self._frames, np.float32(0.1))

    def residual(self, flux: np.ndarray) -> np.ndarray:
        """The mean reading less the one that some flux predicts, in units of its noise."""
        rows = self._rows(flux)
        mean, precision = (table.take(rows, mode="clip") for table in self._response)
        return (self._mean - mean) * precision * np.sqrt(self._frames * self.sensor.jots**2)

    @cached_property
    def _mean(self) -> np.ndarray:
        jots = self.sensor.jots
        total = self.sum.total.astype(np.float32)
        pixels = sum(total[down::jots, across::jots] for down in range(jots) for across in range(jots))
        return np.reshape(pixels, self.flux.shape) / np.maximum(self._frames * jots**2, np.float32(1e-6))

    @cached_property
    def _frames(self) -> np.ndarray:
        count = np.asarray(frame_count(self.sum, self.sensor.jots), np.float32)
        return count.reshape(self.flux.shape) if count.ndim else count

    @cached_property
    def _first_row(self) -> int:
        return max((int(np.float32(8 * self.top).view(np.int32)) >> _DROPPED_BITS) - _ROWS, 0)

    def _rows(self, flux: np.ndarray) -> np.ndarray:
        return (flux.astype(np.float32, copy=False).view(np.int32) >> _DROPPED_BITS) - self._first_row

    @cached_property
    def _information(self) -> tuple[np.ndarray, np.ndarray]:
        """The flux in the middle of each row, and one frame's information there."""
        rows = np.arange(_ROWS, dtype=np.int32) + self._first_row
        flux = (rows << _DROPPED_BITS | 1 << _DROPPED_BITS - 1).view(np.float32).astype(float)
        some = flux[::_COMPUTED_ROWS]
        at = np.minimum(some, 0.999 * self.saturation) if self.sensor.signed else some
        return flux, np.interp(flux, some, self.sensor.information(at, self.sum.exposure))

    @cached_property
    def _variances(self) -> np.ndarray:
        return (1 / np.clip(self._information[1], 1 / LARGEST, LARGEST)).astype(np.float32)

    @cached_property
    def _response(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of one reading, and 1 over its noise."""
        flux = self._information[0]
        some = flux[:: _COMPUTED_ROWS // 2]
        mean, variance = (
            np.interp(flux, some, each) for each in self.sensor.response(some, self.sum.exposure)
        )
        return mean.astype(np.float32), (np.maximum(variance, 1e-12) ** -0.5).astype(np.float32)
