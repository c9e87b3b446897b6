"""The iteration of `merge`: by a table of whole rounds for most pixels, and inside a bracket for the rest."""

import numpy as np

from ...model.compiled import inlined, kernel
from ...model.result import Flag

OCTAVE_BITS = 7
"""The table has 2**7 rows in each octave of θ, so a float's leading bits are its row number."""
FIRST_OCTAVE = -33
"""2**−33 is the first power of two above `distribution.MIN_PHOTONS`."""
_DROPPED_BITS = 52 - OCTAVE_BITS
"""A double has 52 bits of fraction, and an exponent that is offset by 1023."""
_FIRST_ROW = (1023 + FIRST_OCTAVE) << OCTAVE_BITS
_HALF_A_ROW = 2 ** (0.5 / 2**OCTAVE_BITS)
_LEAST_PHOTONS = 2.0**FIRST_OCTAVE
MEAN, WEIGHT, SLOPE, VARIANCE, CURVATURE = range(5)
"""The columns: μ, the weight w of a residual, w·μ′, w²·v and w·μ″."""
_MAX_ITERATIONS = 60
"""A safety limit: so many halvings would narrow any bracket to the precision of a double."""
_TOLERANCE = 0.02
"""The step, in σ, that ends the iteration. It is still taken, which leaves a far smaller error."""
_WELL_SHORT = 0.8
"""The share of full up to which an exposure gives the first guess. Set by hand; it only moves the start."""
_NO_PHOTON = 0.3
"""What the first guess takes for no photon at all, likewise."""
_SIGMA, _CONSTANT, _PER_COUNT = range(3)
"""The columns of `tabulate_rounds`; the last is the first of one for each exposure."""
TABULATED_ROUNDS = 5
"""Each round shrinks the error by about 1 / SNR. Two settle most pixels, and these nearly all."""
_LONGEST_STEP = 0.25
"""In σ. After a longer step, the error that it leaves cannot be told from how fast the steps shrink."""
_RUN = 512
"""Pixels taken at a time, which stay in the first-level cache."""
_SATURATED, _NO_SIGNAL = Flag.SATURATED.value, Flag.NO_SIGNAL.value


@inlined
def _place(value: float, last_row: int) -> tuple[np.uint64, float]:
    """The row of a table that starts at `FIRST_OCTAVE`, and how far `value` lies towards the next."""
    bits = np.float64(max(value, _LEAST_PHOTONS)).view(np.int64)
    row = int(bits >> _DROPPED_BITS) - _FIRST_ROW
    part = (bits & ((1 << _DROPPED_BITS) - 1)) * (1.0 / (1 << _DROPPED_BITS))
    return np.uint64(min(row, last_row)), part if row <= last_row else 1.0


@inlined
def _between(table: np.ndarray, row: np.uint64, part: float, column: int) -> float:
    return table[row, column] + part * (table[row + np.uint64(1), column] - table[row, column])


@inlined
def _photons(inverse: np.ndarray, fill: float) -> float:
    where = fill * (inverse.size - 2)
    row = np.uint32(where)
    return inverse[row] + (where - row) * (inverse[row + np.uint32(1)] - inverse[row])


@inlined
def _first_guess(
    totals: np.ndarray, counts: np.ndarray, times: np.ndarray, inverse: np.ndarray, top: int, i: int, at: int
) -> float:
    """The rate that the longest exposure well short of saturation suggests. Times ascend."""
    guess = 0.0
    for e in range(times.size):
        if counts[e, at] > 0:
            fill = min(max(totals[e, i] / (counts[e, at] * top), 0.0), 1.0)
            if fill > _WELL_SHORT and guess > 0:
                return max(guess, inverse[int(_WELL_SHORT * (inverse.size - 1))] / times[e])
            guess = max(_photons(inverse, fill), _NO_PHOTON / counts[e, at]) / times[e]
    return guess


@inlined
def _terms(
    table: np.ndarray, top: int, fade: float, rate: float, time: float, factor: float, n: float
) -> tuple[float, float, float, float, float]:
    """One exposure's weight and expected total, and its part in the slope, variance and curvature."""
    row, part = _place(rate * time, table.shape[0] - 2)
    mean = _between(table, row, part, MEAN)
    # An exposure that should be quite full fades out, or one stray zero would outvote the rest.
    faded = factor * min(1.0, (n * (top - mean) + 1e-200) * fade)
    gain = n * faded * time
    return (
        faded * _between(table, row, part, WEIGHT),
        n * mean,
        gain * _between(table, row, part, SLOPE),
        n * faded * factor * _between(table, row, part, VARIANCE),
        gain * time * table[row, CURVATURE],
    )


@kernel
def tabulate_rounds(
    photons: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    top: int,
    fade: float,
) -> np.ndarray:
    """One round from each rate, given as `photons` in the longest time, for pixels that have all `counts`.

    The next rate is linear in the totals, so a row holds σ, a constant, and a factor for each total.
    Zeros fill these up to a multiple of three.
    """
    rounds = np.zeros((photons.size, _PER_COUNT + times.size + -times.size % 3))
    for row in range(photons.size):
        rate = photons[row] / times[-1]
        score = slope = variance = curvature = 0.0
        for e in range(times.size):
            weight, expected, s, v, c = _terms(table, top, fade, rate, times[e], factors[e], counts[e])
            score, slope, variance, curvature = (
                score - weight * expected,
                slope + s,
                variance + v,
                curvature + c,
            )
            rounds[row, _PER_COUNT + e] = weight
        per_slope = 1 / slope if slope > 1e-100 else 0.0
        rounds[row, _SIGMA] = np.sqrt(variance) * per_slope
        rounds[row, _CONSTANT] = rate + (score + 0.5 * curvature * per_slope) * per_slope
        for e in range(times.size):
            rounds[row, _PER_COUNT + e] *= per_slope
    return rounds


@kernel
def _round(totals: np.ndarray, start: int, flat: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """The next rates of a run, from their `places` in the table. Three exposures at a time save traffic."""
    last, one, two = len(totals) - 1, np.uint64(1), np.uint64(2)
    constants = flat[_CONSTANT:]
    for e in range(0, len(totals), 3):
        a, b, c = totals[e, start:], totals[min(e + 1, last), start:], totals[min(e + 2, last), start:]
        column = flat[_PER_COUNT + e :]
        for i in range(out.size):
            at = places[i]
            added = column[at] * a[i] + column[at + one] * b[i] + column[at + two] * c[i]
            out[i] = added + (out[i] if e else constants[at])


@kernel
def take_rounds(
    totals: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    rounds: np.ndarray,
    inverse: np.ndarray,
    top: int,
    rates: np.ndarray,
    sigmas: np.ndarray,
) -> None:
    """Take up to `TABULATED_ROUNDS` from `tabulate_rounds`. σ is 0 where they do not settle, and so is the
    rate where they stray from the first guess.

    No loop branches, so the processor works on many pixels at once. A round starts from the nearest row,
    which moves its result by about 0.004 σ.
    """
    guess, pace, first, part = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    places, flat, longest = np.empty(_RUN, np.uint64), rounds.reshape(-1), times[-1] * _HALF_A_ROW
    settled, pending = np.empty(_RUN, np.bool_), np.empty(_RUN, np.uint64)
    width, last_row = np.uint64(rounds.shape[1]), len(rounds) - 2
    for start in range(0, rates.size, _RUN):
        rate, sigma = rates[start : start + _RUN], sigmas[start : start + _RUN]
        for e in range(times.size):
            total, per_full, per_time = totals[e, start:], 1 / (counts[e] * top), 1 / times[e]
            limit, least = _WELL_SHORT if e else np.inf, _NO_PHOTON * per_full
            for i in range(rate.size):
                fill, old_fill, old_pace = min(max(total[i] * per_full, least), 1.0), guess[i], pace[i]
                guess[i], pace[i] = (
                    fill if fill <= limit else old_fill,
                    per_time if fill <= limit else old_pace,
                )
        for i in range(rate.size):
            guess[i] = _photons(inverse, guess[i]) * pace[i]
        for before, after in ((guess, first[: rate.size]), (first, rate)):
            for i in range(rate.size):
                places[i] = _place(before[i] * longest, last_row)[0] * width
            _round(totals, start, flat, places, after)
        for i in range(rate.size):
            row, part[i] = _place(rate[i] * times[-1], last_row)
            places[i] = row * width
        for i in range(rate.size):
            at = places[i]
            sigma[i] = flat[at] + part[i] * (flat[at + width] - flat[at])
        for i in range(rate.size):
            step, unit = abs(rate[i] - first[i]), min(sigma[i], rate[i])
            # Steps that shrink by a factor leave the last one, times that factor (Aitken).
            little = step * step < _TOLERANCE / 2 * unit * abs(first[i] - guess[i])
            settled[i] = (step < _TOLERANCE * unit) | (little & (step < _LONGEST_STEP * unit))
        left = 0
        for i in range(rate.size):
            pending[left] = i
            left += not settled[i]
        for _ in range(TABULATED_ROUNDS - 2):
            for n in range(left):
                j = pending[n]
                at, before = _place(rate[j] * longest, last_row)[0], rate[j]
                after = rounds[at, _CONSTANT]
                for e in range(times.size):
                    after += rounds[at, _PER_COUNT + e] * totals[e, np.uint64(start) + j]
                row, share = _place(after * times[-1], last_row)
                error = _between(rounds, row, share, _SIGMA)
                rate[j], sigma[j], part[j] = after, error, share
                settled[j] = abs(after - before) < _TOLERANCE * min(error, after)
            count, left = left, 0
            for n in range(count):
                pending[left] = j = pending[n]
                left += not settled[j]
        for i in range(rate.size):
            near = (rate[i] < 2 * guess[i]) & (guess[i] < 2 * rate[i]) & (part[i] < 1)
            rate[i], sigma[i] = rate[i] if near else 0.0, sigma[i] * (settled[i] & near)


@kernel
def solve(
    totals: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    inverse: np.ndarray,
    top: int,
    fade: float,
    iterations: int,
    pixels: np.ndarray,
    rates: np.ndarray,
    sigmas: np.ndarray,
) -> None:
    """Find the rates of some `pixels`, inside a shrinking bracket. One that is not 0 is the first guess.

    `totals` and `counts` are ``(exposure, pixel)``; a single column of counts stands for all pixels.
    `reference.refine` is the step. A step may at most quadruple the rate, and one that lands in the outer
    tenth of the bracket gives way to bisection; these safeguards are set by hand and do not move the root.
    """
    for i in pixels:
        at = min(i, counts.shape[1] - 1)
        rate = rates[i] if rates[i] > 0 else _first_guess(totals, counts, times, inverse, top, i, at)
        low, high, sigma = 0.0, np.inf, 0.0
        for _ in range(min(iterations, _MAX_ITERATIONS)):
            score = slope = variance = curvature = 0.0
            for e in range(times.size):
                weight, expected, s, v, c = _terms(
                    table, top, fade, rate, times[e], factors[e], counts[e, at]
                )
                score += weight * (totals[e, i] - expected)
                slope, variance, curvature = slope + s, variance + v, curvature + c
            if slope > 1e-150:
                sigma = np.sqrt(variance) / slope
                step = (score + 0.5 * curvature / slope) / slope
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


@kernel
def finish(
    rates: np.ndarray,
    sigmas: np.ndarray,
    unusable: np.ndarray,
    dark_rate: float,
    one_photon: np.ndarray,
    flux: np.ndarray,
    sigma: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Take off the dark rate, and flag. No photon at all does not mean no doubt, but that of one photon.

    A single value of `one_photon`, its rate, stands for all pixels.
    """
    for i in range(rates.size):
        net = max(rates[i] - dark_rate, 0.0)
        least = one_photon[i] if one_photon.size > 1 else one_photon[0]
        error = min(max(sigmas[i], 0.0 if rates[i] > 0 else least), 1e30)
        flux[i], sigma[i] = net, 0.0 if unusable[i] else error
        flags[i] = _SATURATED if unusable[i] else _NO_SIGNAL * (net == 0)
