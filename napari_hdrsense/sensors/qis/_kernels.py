"""The iteration of `merge`, one pixel at a time."""

import numpy as np

from ...model.compiled import inlined, kernel

OCTAVE_BITS = 7
"""The table has 2**7 rows in each octave of θ, so a float's leading bits are its row number."""
FIRST_OCTAVE = -33
_DROPPED_BITS = 52 - OCTAVE_BITS
_FIRST_ROW = (1023 + FIRST_OCTAVE) << OCTAVE_BITS
_LEAST_PHOTONS = 2.0**FIRST_OCTAVE
MEAN, WEIGHT, RISE, SCATTER, BEND = range(5)
_MAX_ITERATIONS = 60
_TOLERANCE = 0.02  # of σ; the last step is still taken, which leaves far less


@inlined
def _between(table: np.ndarray, row: np.uint64, part: float, column: int) -> float:
    return table[row, column] + part * (table[row + np.uint64(1), column] - table[row, column])


@inlined
def _first_guess(
    totals: np.ndarray, counts: np.ndarray, times: np.ndarray, inverse: np.ndarray, top: int, i: int
) -> float:
    """The rate that the longest exposure well short of saturation suggests. Times ascend."""
    guess = 0.0
    for e in range(times.size):
        if counts[e, i] > 0:
            fill = min(max(totals[e, i] / (counts[e, i] * top), 0.0), 1.0)
            if fill > 0.8 and guess > 0:
                return max(guess, inverse[int(0.8 * (inverse.size - 1))] / times[e])
            where = fill * (inverse.size - 2)
            row = int(where)
            photons = inverse[row] + (where - row) * (inverse[row + 1] - inverse[row])
            guess = max(photons, 0.3 / counts[e, i]) / times[e]
    return guess


@kernel
def solve(
    totals: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    emphasis: np.ndarray,
    table: np.ndarray,
    inverse: np.ndarray,
    top: int,
    patience: float,
    iterations: int,
    rates: np.ndarray,
    sigmas: np.ndarray,
) -> None:
    """Find each rate from `totals` and `counts`, both ``(exposure, pixel)``, inside a shrinking bracket."""
    last_row = np.uint64(table.shape[0] - 2)
    for i in range(rates.size):
        rate = _first_guess(totals, counts, times, inverse, top, i)
        low, high, sigma = 0.0, np.inf, 0.0
        for _ in range(min(iterations, _MAX_ITERATIONS)):
            score = rise = scatter = bend = 0.0
            for e in range(times.size):
                bits = np.float64(max(rate * times[e], _LEAST_PHOTONS)).view(np.int64)
                row = np.uint64((bits >> _DROPPED_BITS) - _FIRST_ROW)
                part: float = (bits & ((1 << _DROPPED_BITS) - 1)) * (1.0 / (1 << _DROPPED_BITS))
                if row > last_row:
                    row, part = last_row, 1.0
                n = counts[e, i]
                mean = _between(table, row, part, MEAN)
                # An exposure that should be quite full has no say, or one stray zero would outvote the rest.
                say = emphasis[e] * min(1.0, (n * (top - mean) + 1e-200) * patience)
                gain = n * say * times[e]
                score += say * _between(table, row, part, WEIGHT) * (totals[e, i] - n * mean)
                rise += gain * _between(table, row, part, RISE)
                scatter += n * say * emphasis[e] * _between(table, row, part, SCATTER)
                bend += gain * times[e] * table[row, BEND]
            if rise > 1e-150:
                sigma = np.sqrt(scatter) / rise
                step = (score + 0.5 * bend / rise) / rise
            else:
                step = -0.5 * rate
            if rate == 0 and step <= 0:
                break
            if step > 0:
                low = rate
            else:
                high = rate
            if abs(step) < _TOLERANCE * min(sigma, rate) or high - low < 1e-6 * rate:
                rate = min(max(rate + step, low), high)
                break
            proposed = min(rate + step, 4 * rate) if rate > 0 else step
            if low == 0 and proposed <= 0:
                rate = 0.0
            elif low + 0.1 * (rate - low) < proposed < high - 0.1 * (high - rate) or high == np.inf:
                rate = proposed
            else:
                rate = 0.5 * (low + high)
        rates[i], sigmas[i] = rate, sigma
