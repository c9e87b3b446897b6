"""Kernels that work jot by jot: the negative log-likelihood F, and ADMM's step on it.

Flux is in photons per longest exposure here, so that single precision holds it whatever the times are.
"""

from typing import NamedTuple

import numpy as np

from ...model.compiled import kernel
from .hazards import (
    ENTRIES,
    ONE_COST,
    ONE_CURVE,
    ONE_SLOPE,
    WIDTH,
    ZERO_COST,
    ZERO_CURVE,
    ZERO_SLOPE,
    Hazards,
)

_LEAST_FLUX = 1e-12
# Added to the flux in a relative tolerance, which black could otherwise never meet.
_FAINT_FLUX = 1e-6
# The costs have a pole at each end of a table, so this many entries there are worked out instead.
_NEAR_POLE = 48
# Keeps the penalty positive where the likelihood is flat, relative to 1 / (flux + threshold)².
_LEAST_PENALTY = 1e-5


class Bits(NamedTuple):
    """What was measured, on a grid of `side` × `side` jots a pixel."""

    ones: np.ndarray
    """``(exposure, y, x)``, float32."""
    trials: np.ndarray
    """The same, or with a single row that stands for all."""
    times: np.ndarray
    side: int
    hazards: Hazards


class Jots(NamedTuple):
    """ADMM's state at each jot: float32, ``(y, x)``."""

    theta: np.ndarray
    multiplier: np.ndarray
    penalty: np.ndarray


class Spread(NamedTuple):
    """G along each axis: the pixel before each jot, and the share that the jot takes from the next."""

    above: np.ndarray
    down: np.ndarray
    left: np.ndarray
    right: np.ndarray


@kernel
def upsample_row(image: np.ndarray, spread: Spread, y: int, blend: np.ndarray, out: np.ndarray) -> None:
    """Row `y` of ``G·image``. `blend` is scratch, one longer than a row of the image."""
    upper, lower = image[spread.above[y]], image[min(spread.above[y] + 1, image.shape[0] - 1)]
    down, left, right = spread.down[y], spread.left, spread.right
    for x in range(upper.size):
        blend[x] = upper[x] + down * (lower[x] - upper[x])
    blend[-1] = blend[-2]
    for x in range(out.size):
        out[x] = blend[left[x]] + right[x] * (blend[left[x] + 1] - blend[left[x]])


@kernel
def evaluate_row(
    bits: Bits, y: int, flux: np.ndarray, columns: np.ndarray, count: int, out: np.ndarray
) -> None:
    """F, F′, F″ and the Fisher information, as the rows of `out`, for the first `count` of `columns`."""
    tables, shapes = bits.hazards.tables, bits.hazards.shapes
    cost, slope, curve, information = out[0], out[1], out[2], out[3]
    side = np.uint32(bits.side)
    for e in range(bits.times.size):
        ones, trials = bits.ones[e, y], bits.trials[e, min(y, bits.trials.shape[1] - 1)]
        table_of, roots = bits.hazards.table_of[e, y // bits.side], bits.hazards.roots[e, y // bits.side]
        time = bits.times[e]
        for i in range(count):
            x = columns[i]
            pixel = np.uint32(x) // side
            table = table_of[pixel]
            own_root = np.sqrt(time * max(flux[x], _LEAST_FLUX))
            w = own_root - roots[pixel]
            root = own_root + (shapes[table, 1] - roots[pixel])
            position = max((w / (abs(w) + WIDTH) - shapes[table, 2]) * shapes[table, 3], 0.0)
            entry = np.uint32(min(position, ENTRIES - 1))
            share, following = position - entry, entry + np.uint32(1)
            rest = 1 - share

            # The table's own θ, and how fast it follows the flux.
            theta = root * root
            inverse = 1 / (root * own_root)
            pace, log_pace = time * theta * inverse, time * inverse
            theta_a = rest * tables[table, entry, ONE_SLOPE] + share * tables[table, following, ONE_SLOPE]
            b = rest * tables[table, entry, ZERO_SLOPE] + share * tables[table, following, ZERO_SLOPE]
            one_curve = rest * tables[table, entry, ONE_CURVE] + share * tables[table, following, ONE_CURVE]
            zero_curve = (
                rest * tables[table, entry, ZERO_CURVE] + share * tables[table, following, ZERO_CURVE]
            )
            one_cost = rest * tables[table, entry, ONE_COST] + share * tables[table, following, ONE_COST]
            zero_cost = rest * tables[table, entry, ZERO_COST] + share * tables[table, following, ZERO_COST]
            hits, misses = ones[x], trials[x] - ones[x]
            if entry < _NEAR_POLE and hits > 0:
                one_cost = np.log(theta_a) - shapes[table, 0] * np.log(theta) + theta + shapes[table, 4]
            elif entry >= ENTRIES - _NEAR_POLE and misses > 0:
                zero_cost = np.log(b) - (shapes[table, 0] - 1) * np.log(theta) + theta + shapes[table, 4]

            first = e == 0
            cost[x] = (0.0 if first else cost[x]) + hits * one_cost + misses * zero_cost
            slope[x] = (0.0 if first else slope[x]) + misses * b * pace - hits * theta_a * log_pace
            curve[x] = (
                (0.0 if first else curve[x]) + misses * zero_curve * pace**2 + hits * one_curve * log_pace**2
            )
            information[x] = (0.0 if first else information[x]) + trials[x] * theta_a * log_pace * b * pace


@kernel
def fisher(bits: Bits, spread: Spread, image: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """The information that the jots of some rows hold about their own flux."""
    width = out.shape[1]
    blend, seen, values = np.empty(image.shape[1] + 1), np.empty(width), np.empty((4, width))
    columns = np.arange(width).astype(np.uint32)
    for y in range(start, stop):
        upsample_row(image, spread, y, blend, seen)
        evaluate_row(bits, y, seen, columns, width, values)
        for x in range(width):
            out[y, x] = values[3, x]


@kernel
def _least_penalties(bits: Bits, y: int, flux: np.ndarray, out: np.ndarray) -> None:
    roots = bits.hazards.roots[-1, y // bits.side]
    for pixel in range(roots.size):
        for x in range(pixel * bits.side, (pixel + 1) * bits.side):
            out[x] = roots[pixel] * roots[pixel]
    for x in range(out.size):
        out[x] = _LEAST_PENALTY / (flux[x] + out[x]) ** 2


@kernel
def begin(bits: Bits, spread: Spread, image: np.ndarray, jots: Jots, start: int, stop: int) -> None:
    """Set some rows of jots to agree with a first image."""
    width = jots.theta.shape[1]
    blend, seen, least = np.empty(image.shape[1] + 1), np.empty(width), np.empty(width)
    values, columns = np.empty((4, width)), np.arange(width).astype(np.uint32)
    for y in range(start, stop):
        upsample_row(image, spread, y, blend, seen)
        evaluate_row(bits, y, seen, columns, width, values)
        _least_penalties(bits, y, seen, least)
        for x in range(width):
            jots.theta[y, x], jots.multiplier[y, x] = seen[x], values[1, x]
            jots.penalty[y, x] = max(values[2, x], least[x])


@kernel
def step(
    bits: Bits,
    spread: Spread,
    image: np.ndarray,
    jots: Jots,
    relaxation: float,
    own_tolerance: float,
    start: int,
    stop: int,
    totals: np.ndarray,
) -> None:
    """Eqs. 7b and 7c of Elgendy and Chan (2016) on some rows, and a penalty that follows the curvature.

    A jot whose residuals are both within `own_tolerance` of its flux is left as it is. Row y of `totals`
    gets the penalty-weighted squares of the primal residual, the dual residual and the flux, then F at
    ``G·image``, and the number of jots that moved. A row in which none moved last time is skipped.
    """
    width = jots.theta.shape[1]
    blend, seen, least = np.empty(image.shape[1] + 1), np.empty(width), np.empty(width)
    target, trial, solved = np.empty(width), np.empty(width), np.empty(width)
    values, bracket, columns = np.empty((4, width)), np.empty((2, width)), np.empty(width, np.uint32)
    for y in range(start, stop):
        if totals[y, 4] == 0:
            continue
        theta, multiplier, penalty = jots.theta[y], jots.multiplier[y], jots.penalty[y]
        upsample_row(image, spread, y, blend, seen)
        for x in range(width):
            target[x] = theta[x] + relaxation * (seen[x] - theta[x])
            trial[x] = max((theta[x] + target[x]) / 2, theta[x] / 4)
        _solve_row(bits, y, theta, multiplier, penalty, target, trial, solved, values, bracket, columns)
        _least_penalties(bits, y, solved, least)

        primal = dual = size = cost = moved = 0.0
        for x in range(width):
            gap, change, away = solved[x] - seen[x], solved[x] - theta[x], seen[x] - trial[x]
            primal += penalty[x] * gap * gap
            dual += penalty[x] * change * change
            size += penalty[x] * solved[x] * solved[x]
            cost += values[0, x] + away * (values[1, x] + away * values[2, x] / 2)
            if max(abs(gap), abs(change)) >= own_tolerance * (solved[x] + _FAINT_FLUX):
                moved += 1
                multiplier[x] -= penalty[x] * (solved[x] - target[x])
                # Rising at once but falling slowly keeps a flat stretch of F from throwing a jot far away.
                penalty[x] = max(values[2, x], penalty[x] / 3, least[x])
                theta[x] = solved[x]
        totals[y, 0], totals[y, 1], totals[y, 2], totals[y, 3], totals[y, 4] = primal, dual, size, cost, moved


@kernel
def _solve_row(
    bits: Bits,
    y: int,
    theta: np.ndarray,
    multiplier: np.ndarray,
    penalty: np.ndarray,
    target: np.ndarray,
    trial: np.ndarray,
    solved: np.ndarray,
    values: np.ndarray,
    bracket: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Solve ``F′(θ) − multiplier + penalty·(θ − target) = 0`` for θ ≥ 0, by Newton's method in a bracket.

    A jot is done once its step is small beside its distance from the target, which usually takes one step.
    `values` is left holding F and its derivatives at `trial`.
    """
    count = theta.size
    low, high = bracket[0], bracket[1]
    for x in range(count):
        columns[x], low[x], high[x] = x, 0.0, np.inf
    for _ in range(40):
        evaluate_row(bits, y, trial, columns, count, values)
        remaining = 0
        for i in range(count):
            x = columns[i]
            excess = values[1, x] - multiplier[x] + penalty[x] * (trial[x] - target[x])
            newton = excess / (values[2, x] + penalty[x])
            solved[x] = max(trial[x] - newton, 0.0)
            allowed = min(0.2 * abs(target[x] - theta[x]) + 1e-5 * trial[x], 0.3 * trial[x]) + _LEAST_FLUX
            if abs(solved[x] - trial[x]) <= allowed:
                continue
            if excess > 0:
                high[x] = trial[x]
            else:
                low[x] = trial[x]
            if not low[x] < solved[x] < high[x]:
                # Without a lower bound, try zero itself: it is the answer for many a dark jot.
                solved[x] = (
                    (low[x] + high[x]) / 2 if low[x] > 0 else 0.0 if values[2, x] == 0 else high[x] / 8
                )
            trial[x], columns[remaining] = solved[x], x
            remaining += 1
        count = remaining
        if count == 0:
            break
