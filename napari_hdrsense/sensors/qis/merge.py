"""Merge the exposures of a photon-counting sensor.

"snr-weighted" is Algorithm 1 of Gnanasambandam & Chan (2020): weigh each exposure by its information at
the merged estimate, merge, and repeat. With μ, μ′ and v the mean, slope and variance of a reading, n the
number of readings and ȳ their mean, one round is::

    w = n·t²·μ′² / v
    rate += Σ w·(ȳ − μ) / (t·μ′) / Σ w  +  Σ w·t·μ″/μ′ / (2·(Σ w)²)

Each exposure is linearised about the merged estimate, so saturated ones need no special case, and the last
term removes the bias that the curved response gives a few frames (Firth, 1993). `reference.py` has both
forms in plain NumPy.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ...model.estimate import Estimate
from ...model.sums import Sums, by_time
from ...model.work import Work
from . import _kernels
from .distribution import response_table
from .model import QisModel

_Solver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From totals and counts to rates and their σ."""

_FADE_SCALE = 1000.0
"""An exposure fades out once the odds of any reading short of full are under 1 in this. Set by hand."""
_STRIP_READINGS = 2**17
"""Readings that a thread takes at a time: 1 MB of doubles, about one core's second-level cache."""


def _grid(highest: float) -> np.ndarray:
    """The θ of each row of the kernel's tables."""
    steps = 1 + np.arange(2**_kernels.OCTAVE_BITS) / 2**_kernels.OCTAVE_BITS
    return np.outer(2.0 ** np.arange(_kernels.FIRST_OCTAVE, np.log2(highest) + 1), steps).ravel()


@lru_cache(maxsize=16)
def _kernel_tables(max_count: int, read_noise_e: float, weighted: bool) -> tuple[np.ndarray, np.ndarray]:
    """The response on the kernel's grid of θ, and a coarse inverse to start from."""
    table = response_table(max_count, read_noise_e)
    photons = _grid(table.photons[-1])
    slope, variance = table.slope_at(photons), table.variance_at(photons)
    weight = slope / np.maximum(variance, 1e-300) if weighted else np.ones_like(slope)
    curvature = weight * np.gradient(slope, photons) * weighted
    columns = [table.mean_at(photons), weight, weight * slope, weight**2 * variance, curvature]
    return np.column_stack(columns), table.photons_from_mean(np.linspace(0, max_count, 1025), 1000)


def _readings(sensor: QisModel, sums: Sums, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Totals and numbers of readouts, ``(exposure, pixel)``; one column of these if it stands for all."""
    totals = np.stack([s.total[rows].ravel() for s in sums], dtype=np.float64)
    counts = np.empty((len(sums), totals.shape[1] if any(np.ndim(s.count) for s in sums) else 1))
    for count, s in zip(counts, sums, strict=True):
        count[:] = sensor.binary_frames * (
            s.count[rows].ravel() if isinstance(s.count, np.ndarray) else s.count
        )
    return totals, counts


@lru_cache(maxsize=8)
def _solver(
    top: int, read_noise_e: float, shots: tuple[tuple[float, int], ...], weighted: bool, iterations: int
) -> _Solver:
    """The SNR-weighted merge; or, with equal weights, the plain sum of all frames (Dutton et al., 2018).

    `shots` has each exposure's time and its number of readouts.
    """
    times, full = np.array(shots, float).T.copy()
    table, inverse = _kernel_tables(top, read_noise_e, weighted)
    factors, fade = (times, _FADE_SCALE) if weighted else (np.ones_like(times), 1e300)
    photons = _grid(response_table(top, read_noise_e).photons[-1] * times[-1] / times[0])
    rounds = _kernels.tabulate_rounds(photons, full, times, factors, table, top, fade)

    def solved(totals: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates, sigmas = np.zeros((2, totals.shape[1]))
        whole = (counts == full[:, None]).all(axis=0)
        if iterations >= _kernels.TABULATED_ROUNDS and whole.any():
            _kernels.take_rounds(totals, full, times, rounds, inverse, top, rates, sigmas)
            if not whole.all():
                rates[~whole] = sigmas[~whole] = 0
        left = np.flatnonzero(sigmas == 0)
        _kernels.solve(
            totals, counts, times, factors, table, inverse, top, fade, iterations, left, rates, sigmas
        )
        return rates, sigmas

    return solved


def _cmos_weighted(
    sensor: QisModel, totals: np.ndarray, counts: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights of a linear sensor (Granados et al., 2010; the paper's Eq. 32) on linearised exposures.

    Which exposures count as saturated is judged from the merged rate, in three rounds.
    """
    times = times[:, None]
    own = sensor.table.photons_from_mean(totals / np.maximum(counts, 1e-30), counts) / times
    present = counts > 0
    shortest = present & (times <= np.where(present, times, np.inf).min(axis=0))
    used = shortest | ((own * times < sensor.max_count) & (totals < counts * sensor.max_count))
    for _ in range(3):
        weights = counts * times * used
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        rates = np.maximum((weights * own).sum(axis=0), 0)
        used = shortest | (rates * times < sensor.max_count)
    information = counts * times**2 * sensor.table.information(rates * times)
    return rates, np.sqrt((weights**2 / np.maximum(information, 1e-60)).sum(axis=0))


def merge(sensor: QisModel, sums: Sums, method: str, work: Work, *, iterations: int = 60) -> Estimate:
    """Flux, its standard deviation and flags, by any of the three methods."""
    only = sums[0]
    if len(sums) == 1 and only.total.dtype.kind == "u" and not isinstance(only.count, np.ndarray):
        largest = int(only.total.max())
        if 2 * largest < only.total.size:
            # With one exposure, equal totals give equal answers, so each is worked out once.
            each = _merge(
                sensor, (replace(only, total=np.arange(largest + 1)[None]),), method, work, iterations
            )
            totals = only.total.astype(np.intp)
            flux, sigma, flags = (a.take(totals, mode="clip") for a in (each.flux, each.sigma, each.flags))
            return Estimate(flux, sigma, flags)
    return _merge(sensor, sums, method, work, iterations)


def _merge(sensor: QisModel, sums: Sums, method: str, work: Work, iterations: int) -> Estimate:
    sums = by_time(sums)
    times = np.array([s.exposure.seconds for s in sums])
    shape = sums[0].total.shape
    out = Estimate.empty(shape, work)

    solved: _Solver
    if method == "cmos-weighted":
        solved = partial(_cmos_weighted, sensor, times=times)
    else:
        shots = tuple((s.exposure.seconds, s.exposure.frames * sensor.binary_frames) for s in sums)
        solved = _solver(sensor.max_count, sensor.read_noise_e, shots, method == "snr-weighted", iterations)

    def merge_rows(rows: slice) -> None:
        totals, counts = _readings(sensor, sums, rows)
        unusable = (totals >= counts * (sensor.max_count - 1e-9)).all(axis=0)
        one_photon = 1 / np.maximum((times[:, None] * counts).sum(axis=0), 1e-300)
        flux, sigma, flags = out.flux[rows].ravel(), out.sigma[rows].ravel(), out.flags[rows].ravel()
        _kernels.finish(
            *solved(totals, counts), unusable, sensor.dark_current_e_s, one_photon, flux, sigma, flags
        )
        if not (read := counts.any(axis=0)).all():
            flags *= read

    work.over_rows(merge_rows, shape, "Merging", pixels=_STRIP_READINGS // len(sums))
    return out


def linearise(sensor: QisModel, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """Each exposure's own estimate (the paper's Eq. 22, less its stray factor), and where it is not full."""
    flux = np.empty((len(sums), *sums[0].total.shape), np.float32)
    usable = np.empty(flux.shape, bool)
    for i, s in enumerate(sums):
        readouts = s.count * sensor.binary_frames
        full = readouts * sensor.max_count
        if s.total.dtype.kind == "u" and not isinstance(full, np.ndarray) and full < s.total.size:
            by_total = sensor.table.photons_from_mean(np.arange(full + 1) / readouts, readouts)
            photons = by_total.take(s.total, mode="clip")
        else:
            photons = sensor.table.photons_from_mean(s.mean / sensor.binary_frames, readouts)
        dark = sensor.dark_current_e_s / (s.exposure.light or 1)
        flux[i] = np.where(readouts > 0, photons / s.exposure.seconds - dark, 0)
        usable[i] = s.total < full * (1 - 1e-12)
    return flux, usable
