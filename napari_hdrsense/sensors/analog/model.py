"""The figures of a sensor whose readings rise in a straight line from a black level to a white one."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from ...model.colour import tiled
from ...model.errors import HdrSenseError
from ...model.exposure import Exposure
from ...model.sensor import Sensor
from ...model.sums import ExposureSum, Summing

BLACK_ROUNDING_DN = 0.5
"""How far off a black level is that was stated as a whole number."""
_CLIPPING_SIGMAS, _CLIPPING_SHARE = 5, 0.02
"""Noise leaves a clipped reading five σ below white once in three million; at most 2 % of the range goes."""
_SUMMING = Summing(keep_peak=True, keep_squares=True)


@dataclass(frozen=True)
class Readout:
    """One exposure: ``signal = scale·flux`` in DN, with variance ``shot·signal + additive``."""

    scale: float
    shot: float
    additive: float


class AnalogModel(Sensor):
    """A sensor that is described by its `readout`, its two levels, its gain and its converter's noise."""

    signed = True
    offset_field = "black_level_dn"

    if TYPE_CHECKING:
        # Each sensor declares these fields itself, since their order is that of its arguments.
        black_level_dn: float | tuple[float, ...] | None = None
        white_level_dn: float | None = None
        gain_e_per_dn: float | None = None
        adc_noise_dn: float | None = None

    @abstractmethod
    def readout(self, exposure: Exposure) -> Readout:
        """The linear model of one exposure."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        black = np.ravel(0.0 if self.black_level_dn is None else self.black_level_dn)
        if black.size not in (1, 4, 16, 36, 64):
            raise HdrSenseError(
                f"black_level_dn has {black.size} values. "
                "Give one, or one for each cell of the mosaic, row by row."
            )
        if self.white_level_dn is not None and black.max() >= self.white_level_dn:
            raise HdrSenseError(
                f"The black level ({black.max():g} DN) must lie below "
                f"the white level ({self.white_level_dn:g} DN)."
            )
        return self

    @property
    def black_cell(self) -> np.ndarray:
        """The black levels of one repeat of the mosaic; 0 where unknown."""
        levels = np.ravel(0.0 if self.black_level_dn is None else self.black_level_dn).astype(np.float32)
        return levels.reshape(round(levels.size**0.5), -1)

    @property
    def pattern_period(self) -> int:
        return math.lcm(self.mosaic_period, len(self.black_cell))

    def black_image(self, shape: tuple[int, ...], rows: slice = slice(None)) -> np.ndarray:
        """The black level of each pixel in some rows of an image."""
        cell = self.black_cell
        black = tiled(cell, (len(cell), shape[1])).take(np.arange(shape[0])[rows] % len(cell), axis=0)
        if self.pixel_maps is not None and self.pixel_maps.offset_dn is not None:
            black += self.pixel_maps.offset_dn[rows]
        return black

    @property
    def black_level(self) -> float:
        level = self.black_level_dn or 0.0
        return float(np.float32(level) if isinstance(level, float) else self.black_cell.mean())

    def black_uncertainty(self, exposure: Exposure) -> float:
        readout = self.readout(exposure)
        return float(min(BLACK_ROUNDING_DN, np.sqrt(readout.additive) / 2) / readout.scale)

    @property
    def full_reading(self) -> float:
        return self.white_level_dn or np.inf

    @property
    def saturation_dn(self) -> float:
        """Readings from here up count as clipped: noise after a full well can leave them below white."""
        margin = min(_CLIPPING_SIGMAS * self.noise_at_white_dn, _CLIPPING_SHARE * self.range_dn)
        return self.full_reading - margin

    @property
    def noise_at_white_dn(self) -> float:
        """The noise that is added after a pixel has filled."""
        return self.adc_noise_dn or 0.0

    @property
    def keeps_levels(self) -> bool:
        """Whether stated levels hold even against the pixels, for sensors with a `trust_levels` field."""
        return vars(self).get("trust_levels", False)

    def excess_variance(self, exposure: Exposure) -> float:
        """F², the factor by which amplification raises the photon noise's variance."""
        return 1.0

    def clipping(self, exposure_sum: ExposureSum) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that clip in any frame, and those whose mean is no more than black."""
        dark = exposure_sum.mean <= self.black_image(exposure_sum.total.shape)
        return exposure_sum.largest >= self.saturation_dn, dark & np.greater(exposure_sum.count, 0)

    @property
    def photons_per_unit(self) -> float:
        readout = self.readout(Exposure(time_s=1))
        return readout.scale / readout.shot

    def variance_at(self, mean: np.ndarray, frames: int, exposure: Exposure) -> np.ndarray:
        readout = self.readout(exposure)
        return readout.shot * np.maximum(mean - self.black_image(mean.shape), 0) + readout.additive

    def information(self, flux: np.ndarray, exposure: Exposure) -> np.ndarray:
        readout = self.readout(exposure)
        signal = np.maximum(np.asarray(flux, float), 0) * readout.scale
        variance = np.maximum(readout.shot * signal + readout.additive, 1e-12 * readout.shot**2)
        return np.where(signal <= self.range_dn * (1 + 1e-12), readout.scale**2 / variance, 0.0)

    def response(self, flux: np.ndarray, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        readout = self.readout(exposure)
        signal = np.asarray(flux, float) * readout.scale
        black = self.black_image(signal.shape) if signal.ndim == 2 else self.black_level
        variance = np.where(
            signal <= self.range_dn, readout.shot * np.maximum(signal, 0) + readout.additive, 0.0
        )
        return np.minimum(signal + black, self.full_reading), variance

    def full_scale(self, exposure: Exposure) -> float:
        if self.white_level_dn is None:
            raise HdrSenseError(
                f"The {self.title}'s white level is needed to know its range. Enter it, or choose a preset."
            )
        return self.range_dn / self.readout(exposure).scale

    def reading_range(self) -> tuple[float, float]:
        # Readings may pass the white level: after a flat field, or if a file states too few bits.
        return -np.inf, np.inf

    def summing(self) -> Summing:
        return _SUMMING

    def overruled_levels(self, used: Self) -> list[str]:
        found = []
        if self.black_level_dn is not None and used.black_level != self.black_level:
            found.append(
                f"The black level is {used.black_level:.5g} DN, not the stated {self.black_level:g} DN."
            )
        if self.white_level_dn is not None and used.full_reading > self.white_level_dn:
            found.append(f"The readings go past the stated white level of {self.white_level_dn:g} DN.")
        elif self.white_level_dn is not None and used.white_level_dn != self.white_level_dn:
            found.append(
                f"The pixels clip from {used.white_level_dn:.6g} DN, below the stated white level of "
                f"{self.white_level_dn:g} DN."
            )
        return found
