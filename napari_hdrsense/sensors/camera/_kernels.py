"""The weighted mean of `merge`, in runs of pixels that stay in the cache and suit vector instructions."""

import numpy as np

from ...model.compiled import kernel
from ...model.result import Flag

PER_DN, SHOT, ADDITIVE, SATURATION, EMPHASIS = range(5)
_RUN = 1024
_SATURATED, _NO_SIGNAL = Flag.SATURATED.value, Flag.NO_SIGNAL.value
_ZERO = np.float32(0)


@kernel
def _take(
    mean: np.ndarray,
    peak: np.ndarray,
    count: np.ndarray,
    black: np.ndarray,
    terms: np.ndarray,
    own: np.ndarray,
    usable: np.ndarray,
    bound: np.ndarray,
) -> None:
    """One exposure's own estimate and number of usable readings, and the lower bound so far."""
    per_dn, saturation = terms[PER_DN], terms[SATURATION]
    for i in range(mean.size):
        own[i] = (mean[i] - black[i]) * per_dn
        usable[i] = count[i] if peak[i] < saturation else _ZERO
        bound[i] = max(bound[i], own[i] if count[i] > 0 else -np.float32(np.inf))


@kernel
def _fill(values: np.ndarray, value: np.float32) -> None:
    """Several times as fast as assigning to a slice."""
    for i in range(values.size):
        values[i] = value


@kernel
def _add_fixed(
    own: np.ndarray, usable: np.ndarray, emphasis: float, top: np.ndarray, bottom: np.ndarray
) -> None:
    for i in range(top.size):
        weight = usable[i] * emphasis
        top[i] += weight * own[i]
        bottom[i] += weight


@kernel
def _add_optimal(
    own: np.ndarray,
    usable: np.ndarray,
    terms: np.ndarray,
    flux: np.ndarray,
    top: np.ndarray,
    bottom: np.ndarray,
) -> None:
    shot, additive = terms[SHOT], terms[ADDITIVE]
    for i in range(top.size):
        weight = usable[i] / (shot * max(flux[i], _ZERO) + additive)
        top[i] += weight * own[i]
        bottom[i] += weight


@kernel
def _add_scatter(usable: np.ndarray, terms: np.ndarray, flux: np.ndarray, top: np.ndarray) -> None:
    shot, additive, emphasis = terms[SHOT], terms[ADDITIVE], terms[EMPHASIS]
    for i in range(top.size):
        top[i] += usable[i] * emphasis * emphasis * (shot * max(flux[i], _ZERO) + additive)


@kernel
def merge(
    means: np.ndarray,
    peaks: np.ndarray,
    counts: np.ndarray,
    black: np.ndarray,
    terms: np.ndarray,
    rounds: int,
    unit: np.float32,
    flux: np.ndarray,
    sigma: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Merge float32 ``(exposure, pixel)`` readings: by fixed weights, then `rounds` times by optimal ones.

    `counts` may be just one run wide, to stand for all pixels. Flux is worked out in multiples of `unit`.
    """
    exposures = means.shape[0]
    own, usable = np.empty((exposures, _RUN), np.float32), np.empty((exposures, _RUN), np.float32)
    tops, bottoms, bounds = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    for a in range(0, flux.size, _RUN):
        b = min(a + _RUN, flux.size)
        at = a if counts.shape[1] == flux.size else 0
        merged, top, bottom, bound = flux[a:b], tops[: b - a], bottoms[: b - a], bounds[: b - a]
        _fill(bound, np.float32(-np.inf))
        for e in range(exposures):
            _take(
                means[e, a:b], peaks[e, a:b], counts[e, at:], black[a:b], terms[e], own[e], usable[e], bound
            )
        for turn in range(rounds + 1):
            _fill(top, _ZERO)
            _fill(bottom, _ZERO)
            for e in range(exposures):
                if turn == 0:
                    _add_fixed(own[e], usable[e], terms[e, EMPHASIS], top, bottom)
                else:
                    _add_optimal(own[e], usable[e], terms[e], merged, top, bottom)
            for i in range(b - a):
                merged[i] = top[i] / bottom[i] if bottom[i] > 0 else _ZERO
        if rounds == 0:
            _fill(top, _ZERO)
            for e in range(exposures):
                _add_scatter(usable[e], terms[e], merged, top)
        scatter, spread, marks = top if rounds == 0 else bottom, sigma[a:b], flags[a:b]
        for i in range(b - a):
            spread[i] = unit * np.sqrt(scatter[i]) / bottom[i] if bottom[i] > 0 else _ZERO
        for i in range(b - a):
            clipped = (bottom[i] <= 0) & (bound[i] > -np.inf)
            marks[i] = (
                np.uint8(clipped) * _SATURATED + np.uint8((bottom[i] > 0) & (merged[i] <= 0)) * _NO_SIGNAL
            )
            merged[i] = unit * (bound[i] if clipped else merged[i])


def uniform_counts(counts: list[float]) -> np.ndarray:
    """`counts` for `merge` where every pixel has the same."""
    return np.repeat(np.array(counts, np.float32)[:, None], _RUN, axis=1)
