"""The photon-counting sensor of Gnanasambandam & Chan (2020)."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ...model.colour import Cfa
from ...model.errors import HdrSenseError
from ...model.exposure import Exposure
from ...model.maps import PixelMaps
from ...model.options import option
from ...model.sensor import Sensor, Topic
from ...model.sums import Summing, Sums
from .distribution import ResponseTable, response_table, tail_probabilities

_SURELY_FULL = 500
"""Photons that fill any readout whose distribution is tabulated."""


class QisModel(Sensor):
    """The figures of a `QisSensor`, and the physics that its methods build on."""

    kind = "qis"
    title = "QIS or SPAD sensor"
    citation = (
        "Gnanasambandam & Chan (2020), HDR Imaging with Quanta Image Sensors: Theoretical Limits and "
        "Optimal Reconstruction, doi:10.48550/arXiv.2011.03614"
    )
    methods = ("snr-weighted", "sum", "cmos-weighted")
    counts_photons = True
    options = (*Sensor.options, "denoise_order", "block_frames", "binning")
    bracket_step = 10
    dark_field = "dark_current_e_s"
    offset_field = "offset_dn"
    panel = "QIS merge"
    purpose = "Merges the photon counts of a quanta image sensor or SPAD array."
    calibration = "maps"
    example_exposures = tuple(Exposure(time_s=time_s, frames=50) for time_s in (1e-6, 3e-5, 1e-3))
    reading_unit = "counts"
    suspects = "the largest count, the read noise, the dark rate"
    range_advice = (
        "Raise max_count, or say that the frames are sums of readouts (binary_frames), "
        "analog (gain_e_per_dn) or packed bits."
    )

    max_count: int = option(
        1, "Largest count", "The largest reading: 1 for one bit, 7 for three bits.", unit="e⁻", ge=1, le=65535
    )
    read_noise_e: float = option(
        0.25, "Read noise", "Noise added before counting. A SPAD array has none.", unit="e⁻", ge=0, le=20
    )
    dark_current_e_s: float = option(
        0.0, "Dark rate", "Counts per pixel and second without light.", unit="e⁻/s", ge=0
    )
    binary_frames: int = option(
        1,
        "Summed readouts",
        "Each stored frame is the sum of this many readouts, and the time is that of one readout.",
        unit="frames",
        advanced=True,
        ge=1,
        le=2**24,
    )
    pile_up_corrected: bool = option(
        False,
        "Pile-up corrected",
        "The camera has already turned its sums of one-bit readouts into photon numbers.",
        advanced=True,
    )
    gain_e_per_dn: float | None = option(
        None, "Gain", "For analog frames in DN. Empty if they hold counts.", unit="e⁻/DN", advanced=True, gt=0
    )
    offset_dn: float = option(
        0.0, "Offset", "What analog frames read for no photon.", unit="DN", advanced=True
    )
    cfa: Cfa = option(
        None, "Mosaic", "The colour filters row by row, such as RGGB. Empty for none.", advanced=True
    )
    maps: PixelMaps | None = option(None, "Pixel maps", "Per-pixel calibration.", hidden=True)

    @model_validator(mode="after")
    def _check_storage(self) -> Self:
        if self.pile_up_corrected and (self.max_count > 1 or self.binary_frames == 1):
            raise HdrSenseError(
                "Pile-up correction applies to sums of one-bit readouts. "
                "Set max_count to 1 and binary_frames to the number summed."
            )
        if self.gain_e_per_dn is not None and self.binary_frames > 1:
            raise HdrSenseError(
                "Frames are either analog or sums of readouts. Clear the gain or binary_frames."
            )
        return self

    @property
    def table(self) -> ResponseTable:
        return response_table(self.max_count, self.read_noise_e)

    @property
    def full_reading(self) -> float:
        return self.max_count * self.binary_frames

    @property
    def readouts_per_frame(self) -> int:
        return self.binary_frames

    @property
    def noisy_in_darkness(self) -> bool:
        return self.read_noise_e > 0

    @property
    def largest_count(self) -> int:
        return self.max_count

    def count_tails(self, flux: np.ndarray, exposure: Exposure) -> np.ndarray:
        photons = np.minimum(flux * exposure.seconds, _SURELY_FULL)
        return tail_probabilities(photons, self.max_count, self.read_noise_e)

    def photons(self, flux: np.ndarray, exposure: Exposure) -> np.ndarray:
        """θ: the mean number of electrons in one readout."""
        dark = self.dark_current_e_s / (exposure.light or 1)
        return (np.maximum(np.asarray(flux, float), 0) + dark) * exposure.seconds

    def information(self, flux: np.ndarray, exposure: Exposure) -> np.ndarray:
        return self.binary_frames * exposure.seconds**2 * self.table.information(self.photons(flux, exposure))

    def response(self, flux: np.ndarray, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        photons = self.photons(flux, exposure)
        mean, variance = self.table.mean_at(photons), self.table.variance_at(photons)
        return self.binary_frames * mean, self.binary_frames * variance

    def variance_at(self, mean: np.ndarray, frames: int, exposure: Exposure) -> np.ndarray:
        """``V(ȳ) / (1 + V″/2n)``: the variance V at a mean of n readouts, less the bias of its curvature."""
        totals = np.rint(mean * frames)
        if (
            mean.size
            and 0 <= totals.min() <= totals.max() < mean.size / 4
            and np.abs(totals - mean * frames).max() < 1e-3
        ):
            # Whole counts give few different means, so each is worked out once.
            each = np.arange(totals.max() + 1, dtype=totals.dtype) / frames
            return self._variance_at(each, frames).take(totals.astype(np.intp))
        return self._variance_at(mean, frames)

    def _variance_at(self, mean: np.ndarray, frames: int) -> np.ndarray:
        table, readouts = self.table, self.binary_frames
        levels = np.linspace(table.mean[0], self.max_count, 65)
        curve = np.interp(levels, table.mean, table.variance)
        bend = np.interp(mean / readouts, levels[1:-1], np.diff(curve, 2) / (levels[1] - levels[0]) ** 2)
        variance = np.interp(mean / readouts, table.mean, table.variance)
        variance /= np.maximum(1 + bend / (2 * frames * readouts), 0.5)
        # A few counts from either end, what the frames can be is fixed by their sum.
        room = frames * np.minimum(mean - readouts * table.mean[0], readouts * self.max_count - mean)
        return readouts * variance * (room >= 3)

    def full_scale(self, exposure: Exposure) -> float:
        return (self.max_count + np.sqrt(self.max_count)) / exposure.seconds

    def reading_range(self) -> tuple[float, float]:
        if self.gain_e_per_dn is not None:
            return -np.inf, np.inf
        return 0, np.inf if self.pile_up_corrected else self.full_reading

    def summing(self) -> Summing:
        if self.pile_up_corrected:
            return Summing(pile_up=self.binary_frames)
        if self.gain_e_per_dn is None:
            return Summing()
        own = self.maps.offset_dn if self.maps is not None else None
        offset = self.offset_dn if own is None else self.offset_dn + own
        return Summing(gain=self.gain_e_per_dn, offset=offset, ceiling=self.max_count)

    def explain_noise(self, ratio: float, highest: float, *, gross: bool) -> tuple[Topic, str] | None:
        if self.gain_e_per_dn is not None:
            return "gain", f". Check the gain of {self.gain_e_per_dn:.3g} e⁻/DN and the offset."
        if ratio < 1 and highest < self.reading_range()[1]:
            return "kind", (
                f", and no reading exceeds {highest:g}. Check the largest count, and whether the frames "
                "are sums of readouts or hold DN instead of photons."
            )
        return None

    def unbiased_rate(self, sums: Sums) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        readouts = [np.asarray(s.count, float) * self.binary_frames for s in sums]
        means = [s.mean / self.binary_frames for s in sums]
        rates = [
            self.table.photons_from_mean(mean, n) / s.exposure.seconds
            for s, mean, n in zip(sums, means, readouts, strict=True)
        ]
        rate = np.average(rates, axis=0, weights=[s.exposure.seconds * s.exposure.frames for s in sums])
        # A pixel that happened to count nothing is no better known than the others.
        floor = max(float(np.mean(rate, where=rate <= np.quantile(rate, 0.9))), 0)
        for _ in range(3 if len(sums) > 1 else 1):
            level = np.maximum(rate, floor)
            weights = np.array(
                [
                    n * s.exposure.seconds**2 * self.table.information(level * s.exposure.seconds) + 1e-300
                    for s, n in zip(sums, readouts, strict=True)
                ]
            )
            rate = np.average(rates, axis=0, weights=weights)
        full = np.all([mean >= self.max_count for mean in means], axis=0)
        return rate, 1 / weights.sum(axis=0), full
