"""The ratio of two exposures, measured from the pixels that both see.

With x and y the two exposures' own estimates, and V their variances, ``ratio = Σ w·y / Σ w·x``, where
``w = level / (V_y + ratio²·V_x)``. Pixels are chosen and weighted by `level`, the best estimate from both,
because its error is independent of ``y − ratio·x``. Choosing by x or y would bias the ratio.
"""

from dataclasses import dataclass

import numpy as np

from ...model.sensor import ROUNDING_VARIANCE, Sensor
from ...model.sums import ExposureSum, whole_numbers
from ..readings import NO_INFORMATION, own_variance, saturation_flux
from .count_ratios import has_few_counts, ratio_of_counts

FEWEST_PIXELS = 24
_BANDS = 24
_HEADROOM = 0.8
_SUSPICIOUS = 0.35
_LEAST_SNR = 2.5
_LIT_SIGMAS = 4
_CLEAR_OF_BLACK, _ENOUGH_ERROR = 16, 0.015
"""Pixels of this many times the black level's error are used alone, if they give a ratio this well."""


@dataclass(frozen=True)
class Ratio:
    """How much more flux one exposure reports than another; 1 if their times are right."""

    value: float = 1.0
    error: float = np.inf
    """The relative standard error; infinite if the pixels cannot show the ratio."""
    drift: float = 0.0
    """How far dim and bright pixels disagree on it, beyond their noise."""
    from_black: float = 0.0
    """How much of it a slightly wrong black level could explain; this is large for very faint pixels."""


@dataclass(frozen=True)
class Seen:
    """One exposure, as `Sensor.linearise` gives it."""

    exposure_sum: ExposureSum
    flux: np.ndarray
    usable: np.ndarray


def measure_ratio(sensor: Sensor, dim: Seen, bright: Seen, *, quick: bool = False) -> Ratio:
    """The ratio of `bright`'s flux to `dim`'s. A `quick` one is only reliable if it lies far from 1."""
    few = has_few_counts(sensor, dim.exposure_sum) and has_few_counts(sensor, bright.exposure_sum)
    ratio = _ratio_of_estimates(sensor, dim, bright, 1 if quick else 4, 0 if few else _LEAST_SNR)
    if quick and (ratio.error == np.inf or abs(np.log(ratio.value)) < _SUSPICIOUS):
        return ratio
    if few:
        return Ratio(*ratio_of_counts(sensor, dim.exposure_sum, bright.exposure_sum, ratio.value))
    return _ratio_of_estimates(sensor, dim, bright, 3, _LEAST_SNR) if quick else ratio


def _ratio_of_estimates(sensor: Sensor, dim: Seen, bright: Seen, rounds: int, least_snr: float) -> Ratio:
    x, y = dim.flux.astype(float), bright.flux.astype(float)
    both = dim.usable & bright.usable
    lit = both & _lit(sensor, bright)
    if np.count_nonzero(lit) < FEWEST_PIXELS:
        lit = both
    ratio = _first_ratio(x[lit], y[lit], own_variance(sensor, dim.exposure_sum, x)[lit])
    if ratio is None:
        return Ratio()

    def variances(level: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        # A dim reading that noise took past the bright one's range must not be judged by itself alone.
        top = 0.999 * saturation_flux(sensor, bright.exposure_sum.exposure) if sensor.has_pedestal else np.inf
        var_y = own_variance(sensor, bright.exposure_sum, np.minimum(ratio * level, top)) / ratio**2
        return own_variance(sensor, dim.exposure_sum, level), var_y

    black_error = sensor.black_uncertainty(dim.exposure_sum.exposure) if sensor.has_pedestal else 0.0
    cut_off = -x.min() if dim.exposure_sum.lowest == 0 else np.inf
    var_x, var_y = variances(np.maximum(x, y / ratio), ratio)
    for done in range(rounds):
        level = x + (y / ratio - x) * var_x / (var_x + var_y)
        var_x, var_y = variances(level, ratio)
        fair = both & _far_from_saturation(sensor, dim, bright, level, ratio)
        if sensor.has_pedestal:
            # Read noise alone agrees with any ratio, and a dark background would outvote the few lit pixels.
            fair &= level > _LIT_SIGMAS * np.sqrt(var_x * var_y / (var_x + var_y))
            # So would a faint one, whose ratio turns on the black level and on readings cut off at zero.
            clear = fair & (level > _CLEAR_OF_BLACK * black_error) & (level + cut_off > 3 * np.sqrt(var_x))
            # On an even field, those would be the pixels with the highest offsets.
            clear &= level > 3 * np.percentile(level[both], 25)
            if np.sum(level[clear] ** 2 / (var_x + var_y)[clear]) * _ENOUGH_ERROR**2 > 1:
                fair = clear if np.count_nonzero(clear) >= 2 * FEWEST_PIXELS else fair
        elif not sensor.signed:
            # The noise of a few counts is too lopsided for `level` to be independent of the difference.
            fair &= level**2 > least_snr**2 * (var_x + var_y)
        # Noise is judged at the higher reading too, or a lone photon in the dark would count as motion.
        allowed = var_y + np.maximum(var_x, own_variance(sensor, dim.exposure_sum, x))
        fair &= _agree((y / ratio - x) / np.sqrt(allowed), fair)
        weights = (np.maximum(level, 0) / (var_x + var_y))[fair]
        xs, ys = x[fair], y[fair]
        if least_snr and not sensor.signed and done:
            xs = xs - _bias(sensor, dim, level, var_x)[fair]
            ys = ys - _bias(sensor, bright, ratio * level, var_y * ratio**2)[fair]
        found = _weighted_ratio(xs, ys, weights)
        if found.error == np.inf:
            return found
        ratio = found.value
    order = np.argsort(level[fair])
    halves = np.split(
        order, [np.searchsorted(np.cumsum((weights * level[fair])[order]), weights @ level[fair] / 2)]
    )
    low, high = (_weighted_ratio(xs[half], ys[half], weights[half]) for half in halves)
    drift = abs(np.log(high.value / low.value)) - 3 * np.hypot(low.error, high.error)
    from_black = black_error * weights.sum() / (weights @ xs)
    if from_black > found.error and _hardly_dithered(sensor, dim.exposure_sum):
        slope = _slope(xs, ys, level[fair], 1 / (var_x + var_y)[fair])
        if slope.error < min(from_black, _ENOUGH_ERROR):
            return slope
    return Ratio(ratio, found.error, max(float(drift), 0), float(from_black))


def _hardly_dithered(sensor: Sensor, s: ExposureSum) -> bool:
    """Whether an even background is all rounded one way, so that it misplaces the black level."""
    return whole_numbers([s]) and sensor.dark_variance(s.exposure) < 2 * ROUNDING_VARIANCE


def _slope(x: np.ndarray, y: np.ndarray, level: np.ndarray, precision: np.ndarray) -> Ratio:
    """The ratio of the differences between bright and dim pixels, which needs no black level."""
    x, y, level = (values - np.average(values, weights=precision) for values in (x, y, level))
    return _weighted_ratio(x, y, level * precision)


def _lit(sensor: Sensor, seen: Seen) -> np.ndarray:
    """Where there is more than read noise."""
    if not sensor.has_pedestal:
        return seen.usable
    return seen.flux > _LIT_SIGMAS * np.sqrt(own_variance(sensor, seen.exposure_sum, seen.flux))


def _first_ratio(x: np.ndarray, y: np.ndarray, var_x: np.ndarray) -> float | None:
    """The median over well-lit pixels, which motion hardly moves; failing those, the ratio of the sums."""
    clear = (x * x > 64 * var_x) & (x > 0) & (y > 0)
    if np.count_nonzero(clear) >= 10 * FEWEST_PIXELS:
        return float(np.median(y[clear] / x[clear]))
    return float(y.sum() / x.sum()) if x.size >= FEWEST_PIXELS and min(x.sum(), y.sum()) > 0 else None


def _far_from_saturation(
    sensor: Sensor, dim: Seen, bright: Seen, level: np.ndarray, ratio: float
) -> np.ndarray:
    """Where hardly any reading was lost, so that the ones that are left are a fair sample."""
    top = _HEADROOM * min(
        saturation_flux(sensor, dim.exposure_sum.exposure),
        saturation_flux(sensor, bright.exposure_sum.exposure) / ratio,
    )
    present = np.greater(dim.exposure_sum.count, 0) & np.greater(bright.exposure_sum.count, 0)
    inside = (level < top) & (present[:: sensor.jots, :: sensor.jots] if present.ndim else present)
    if sensor.jots == 1 or not inside.any():
        return inside
    # Jots also saturate from below, at a level that only the readings tell.
    bands = np.searchsorted(np.quantile(level[inside], np.linspace(0, 1, _BANDS)[1:-1]), level)
    lost = np.bincount(bands[inside], ~(dim.usable & bright.usable)[inside], _BANDS)
    return inside & (lost <= 0.05 * np.bincount(bands[inside], minlength=_BANDS))[bands]


def _agree(z: np.ndarray, among: np.ndarray) -> np.ndarray:
    spread = 1.48 * np.median(np.abs(z[among])) if among.any() else 1
    return np.abs(z) < 5 * max(spread, 1)


def _bias(sensor: Sensor, seen: Seen, flux: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``−½·V·μ″/μ′``: what inverting a curved response adds to the estimate from a few frames."""
    flux = np.maximum(flux, 0.02 / seen.exposure_sum.exposure.seconds)
    step = 0.1 * flux
    below, here, above = (sensor.response(flux + k * step, seen.exposure_sum.exposure)[0] for k in (-1, 0, 1))
    bias = -variance * (above - 2 * here + below) / np.maximum((above - below) * step, NO_INFORMATION)
    return np.clip(bias, -0.5 * np.sqrt(variance), 0.5 * np.sqrt(variance))


def _weighted_ratio(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Ratio:
    top, bottom = float(weights @ y), float(weights @ x)
    if np.count_nonzero(weights) < FEWEST_PIXELS or min(top, bottom) <= 0:
        return Ratio()
    return Ratio(top / bottom, float(np.linalg.norm(weights * (y - top / bottom * x))) / top)
