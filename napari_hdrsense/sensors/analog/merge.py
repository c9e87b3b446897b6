"""Merge an analog sensor's exposures by inverse variance (Hasinoff, Durand & Freeman, 2010, Eqs. 4–6).

With ``own = (reading − black) / scale`` for each unsaturated reading::

    w = scale² / (shot·scale·max(flux, 0) + additive)
    flux = Σ w·own / Σ w,   σ² = 1 / Σ w

The paper takes each weight from the reading itself, which favours low readings and darkens the shadows. Here
`flux` is the merged estimate: it starts from weights proportional to time, which is all that "poisson" does.
"""

from collections.abc import Callable
from statistics import geometric_mean
from typing import Any

import numpy as np

from ...model.estimate import Estimate
from ...model.sensor import ROUNDING_VARIANCE
from ...model.sums import ExposureSum, Sums
from ...model.work import Work
from . import _kernels
from .model import AnalogModel, Readout

_ROUNDS = {"noise-optimal": 2, "poisson": 0}
"""How often the weights are worked out afresh from the merged flux."""
_LEAST_READ_VARIANCE_E2 = 1e-4
"""A read noise of 0.01 e⁻, below any real sensor's, keeps the weight of a black pixel finite."""
_STRIP_READINGS = 2**19
"""Readings that a thread takes at a time. Fewer cost more in Python, and more fall out of the cache."""
_PIECE_READINGS, _PIECES = 2**17, 16
"""Plain frames go in longer strips of small pieces, so that a thread seldom waits for Python's lock."""


def _additive_variance(sensor: AnalogModel, readout: Readout, exposure_sum: ExposureSum) -> float:
    """Whole-number readings are rounded even if the stated converter noise leaves no room for that."""
    tabulated = getattr(sensor, "iso_table", None)  # measured noise has the rounding in it
    rounded = exposure_sum.total.dtype.kind == "u" and readout.shot != 1 and not tabulated
    unstated = max(ROUNDING_VARIANCE - (sensor.adc_noise_dn or 0) ** 2, 0) if rounded else 0
    return max(readout.additive + unstated, _LEAST_READ_VARIANCE_E2 * readout.shot**2)


def _terms(sensor: AnalogModel, sums: Sums) -> tuple[np.ndarray, np.float32]:
    """The kernel's figures for each exposure, in a unit of flux that keeps float32 in range."""
    readouts = [sensor.readout(s.exposure) for s in sums]
    unit = readouts[0].shot / geometric_mean([readout.scale for readout in readouts])
    longest = max(s.exposure.seconds for s in sums)
    terms = np.empty((len(sums), 5), np.float32)
    for row, readout, s in zip(terms, readouts, sums, strict=True):
        per_dn = 1 / (readout.scale * unit)
        row[_kernels.PER_DN] = per_dn
        row[_kernels.SHOT] = readout.shot * per_dn
        row[_kernels.ADDITIVE] = _additive_variance(sensor, readout, s) * per_dn**2
        row[_kernels.EMPHASIS] = s.exposure.seconds / longest
    terms[:, _kernels.SATURATION] = sensor.saturation_dn
    return terms, np.float32(unit)


def _reader(sums: Sums) -> Callable[[slice], tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """What gives the mean readings of some rows, the largest and their numbers, as ``(exposure, pixel)``."""
    patchy, peaked = any(isinstance(s.count, np.ndarray) for s in sums), any(s.peak is not None for s in sums)
    single = not patchy and all(s.count == 1 for s in sums)
    shared = None if patchy else _kernels.uniform(*[float(s.count) for s in sums])

    def stacked(planes: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(planes, axis=None, dtype=np.float32).reshape(len(sums), -1)

    def read(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        means = stacked([s.total[rows] for s in sums])
        counts = stacked([s.counts[rows] for s in sums]) if shared is None else shared
        if not single:
            means /= np.maximum(counts, np.float32(1e-30)) if patchy else counts[:, :1]
        if not peaked:
            return means, means, counts
        peaks = [mean if s.peak is None else s.peak[rows] for mean, s in zip(means, sums, strict=True)]
        return means, stacked(peaks), counts

    return read


def _is_plain(s: ExposureSum) -> bool:
    """A single 16-bit frame, which is merged as it is: converting it would take a quarter of the time."""
    single = s.peak is None and np.ndim(s.count) == 0 and s.count == 1
    return bool(single and s.total.dtype == np.uint16 and s.total.flags.c_contiguous)


def merge(sensor: AnalogModel, sums: Sums, method: str, work: Work) -> Estimate:
    """Flux, its standard deviation and flags. A pixel clipped everywhere gets its largest lower bound."""
    # A fixed order makes the rounding, too, independent of the order of the frames.
    sums = tuple(sorted(sums, key=lambda s: (s.exposure.seconds, sensor.relative_gain(s.exposure))))
    terms, unit = _terms(sensor, sums)
    shape = sums[0].total.shape
    out = Estimate.empty(shape, work)

    # Strips of whole mosaic cells share their black levels, unless each pixel has its own.
    cell, shared = sensor.black_cell, None
    plain = all(_is_plain(s) and s.total.shape == shape for s in sums)
    pieces = _PIECES if plain and sensor.pixel_maps is None else 1
    height = max(
        (_PIECE_READINGS if pieces > 1 else _STRIP_READINGS) // len(sums) // shape[1] // len(cell), 1
    ) * len(cell)
    if sensor.pixel_maps is None:
        shared = _kernels.uniform(cell.item()) if cell.size == 1 else sensor.black_image(shape, slice(height))

    def common(rows: slice) -> tuple[Any, ...]:
        black = (sensor.black_image(shape, rows) if shared is None else shared).ravel()
        results = out.flux[rows].ravel(), out.sigma[rows].ravel(), out.flags[rows].ravel()
        return black, terms, _ROUNDS[method], unit, *results

    def merge_frames(rows: slice) -> None:
        addresses = np.array([s.total[rows].ctypes.data for s in sums], np.intp)
        _kernels.merge_frames(addresses, height * shape[1], _kernels.uniform(*[1] * len(sums)), *common(rows))

    def merge_sums(rows: slice) -> None:
        _kernels.merge(*read(rows), *common(rows))

    read = _reader(sums)
    work.over_rows(merge_frames if plain else merge_sums, shape, "Merging", pixels=pieces * height * shape[1])
    return out


def linearise(sensor: AnalogModel, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """Each exposure's own estimate, and where it is not clipped."""
    black = sensor.black_image(sums[0].total.shape)
    flux = np.empty((len(sums), *black.shape), np.float32)
    usable = np.empty(flux.shape, bool)
    for i, s in enumerate(sums):
        above = (s.total if _is_plain(s) else s.mean) - black
        np.divide(above, float(sensor.readout(s.exposure).scale), out=flux[i])
        usable[i] = s.largest < sensor.saturation_dn
        if np.any(unread := np.less_equal(s.count, 0)):
            flux[i, unread] = usable[i, unread] = 0
    return flux, usable
