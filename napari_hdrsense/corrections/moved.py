"""What an aligned sum has to carry beside its readings, and what resampling has cost them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.maps import PixelMaps
from ..model.sensor import Sensor
from ..model.sums import ExposureSum
from .readings import mosaic_period, saturation_flux

REACH = 9
_MISS = {1: 0.4, 2: 0.6}
"""By mosaic period: the error of a resampled reading, per pixel of distance and unit of curvature."""
_MISS_OF_NEAREST = 1.5


@dataclass(frozen=True)
class MovedSum(ExposureSum):
    """An aligned sum.

    Attributes
    ----------
    maps
        The dark rate and flat field of the sensor pixels that each reading was taken from.
    distance
        For a camera, how many pixels each reading lies from the nearest one that was measured.
    """

    maps: PixelMaps = field(default_factory=PixelMaps)
    distance: np.ndarray | None = None

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "MovedSum":
        moved = super().mapped(function)
        assert isinstance(moved, MovedSum)
        return replace(
            moved,
            maps=PixelMaps(**{name: function(values) for name, values in self.maps if values is not None}),
            distance=None if self.distance is None else function(self.distance),
        )


def with_resampling_error(sensor: Sensor, s: ExposureSum) -> ExposureSum:
    """The sum, counted for less where its detail is too fine to have been interpolated to within the noise.

    The merge then prefers the reference exposure at sharp edges, and the SNR map shows what is lost.
    """
    from scipy.ndimage import uniform_filter

    if not isinstance(s, MovedSum) or s.distance is None or not s.distance.any():
        return s
    period, mean = mosaic_period(sensor), s.mean.astype(np.float32)
    if min(mean.shape) <= period:
        return s
    padded = np.pad(np.where(s.count > 0, mean, np.nan), period, constant_values=np.nan)
    inner, before, after = slice(period, -period), slice(0, -2 * period), slice(2 * period, None)
    bends = (padded[before, inner] + padded[after, inner], padded[inner, before] + padded[inner, after])
    curvature = sum(np.nan_to_num(bend / 2 - mean).astype(float) ** 2 for bend in bends)
    variance = sensor.response(
        np.minimum(sensor.linearise((s,))[0][0], 0.999 * saturation_flux(sensor, s.exposure)), s.exposure
    )[1]
    noise = variance / np.maximum(s.count, 1e-3)
    # Noise alone gives a curvature of three times its variance.
    detail = np.maximum(uniform_filter(curvature - 6 * noise, 3), 0)
    error = detail * (_MISS.get(period, _MISS_OF_NEAREST) * s.distance / period) ** 2
    share = np.maximum(noise / np.maximum(noise + error, 1e-300), 1e-6).astype(np.float32)
    return replace(s, total=s.total * share, count=s.count * share)
