"""The mean and variance of an unwrapped reading, ``max(floor(θ + ε), 0)``."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

if TYPE_CHECKING:
    from .sensor import ModuloSensor

ROUNDING_VARIANCE = 1 / 12


def moments(sensor: "ModuloSensor", signal_dn: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of a reading, its variance, and the slope of the mean against the signal."""
    signal = np.maximum(signal_dn, 0)
    variance = sensor.shot_variance * signal + sensor.read_variance + ROUNDING_VARIANCE
    return signal - 0.5, variance, np.ones_like(signal)
