"""How far each exposure lies from the merge of all, in units of the predicted noise."""

import numpy as np

from ..model.sensor import Sensor
from ..model.settings import Settings
from ..model.sums import Sums
from ..model.work import Work
from .readings import frame_count, own_variance, saturation_flux

_MAX_LEVERAGE = 0.98


def residuals(sensor: Sensor, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """Standardised residuals ``(exposure, y, x)``, and the merged flux ``(y, x)`` that they refer to.

    With ȳ an exposure's mean reading, μ and v/n its mean and variance at the merged flux, and h the
    exposure's share of the information, ``z = (ȳ − μ) / sqrt(v/n · (1 − h))`` has unit variance if the
    model holds. It is NaN where it tests nothing: the reading is missing or near saturation, or decides the
    merge alone.
    """
    flux = sensor.estimate(sums, Settings(), Work()).flux
    own, usable = sensor.linearise(sums)
    information = np.array([1 / own_variance(sensor, s, flux) for s in sums])
    # A camera drops clipped readings altogether; a counter's full ones still have their say.
    merged = information * usable if sensor.signed else information
    leverages = merged / np.maximum(merged.sum(axis=0), 1e-300)
    z = np.full(own.shape, np.nan, np.float32)
    for i, s in enumerate(sums):
        count = frame_count(s, sensor.jots) * sensor.jots**2
        mean, variance = sensor.response(flux, s.exposure)
        # An estimate below zero stands for a reading below the dark level, where `response` may not follow.
        slope = np.sqrt(variance * information[i] / np.maximum(count, 1e-30))
        reading = sensor.response(np.maximum(own[i], 0), s.exposure)[0] + slope * np.minimum(own[i], 0)
        spread = variance * (1 - leverages[i])
        tested = usable[i] & (leverages[i] < _MAX_LEVERAGE) & (spread > 0)
        tested &= flux < 0.9 * saturation_flux(sensor, s.exposure)
        np.divide(
            (reading - mean) * np.sqrt(count), np.sqrt(spread), out=z[i], where=tested, casting="unsafe"
        )
    return z, flux
