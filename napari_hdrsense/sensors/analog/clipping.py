"""Find the lowest reading at which a pixel stops responding, to more light or to its own photon noise."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .lines import Line
from .samples import Shot, filtered, quantile

_LOWEST_SHARE = 0.3
"""No pixel clips below this share of the highest reading: white balance spreads the levels threefold."""
_SHORTFALL = 1.15
"""A reading falls short if the dimmer exposure predicts this many times as much, beyond the noise."""
_FLAT = 0.85
"""Clipped neighbours of one colour lie above this share of their highest, however their wells differ."""
_QUIET = 1e-3
"""Relative noise below this would take a million electrons, so it is not photon noise."""
_FEWEST_STUCK, _FEWEST_IN_BIN, _FEWEST_AT_KNEE = 12, 30, 5
_BINS, _FEW_STEPS = 48, 4
_KNEE_LOSS, _LOWEST_KNEE = 0.025, 0.6
"""The knee is where readings have lost this share. One lower in the range is a curve, not clipping."""
_KEPT_LOSS = 0.008
"""Below a knee, readings are kept once they have lost less than this: about the noise of a full well."""
_CLIPPED_LOSS = 0.1
"""Below a sharp level they must go on to lose this share. Real sensors bend by some 5 % without clipping."""
_HAAR = (0.5**0.5, -(0.5**0.5))


@dataclass(frozen=True)
class Clip:
    """Readings from `level` up are clipped, and none clips above `highest`. `manner` is how they differ."""

    level: float
    highest: float
    manner: str = ""


@dataclass(frozen=True)
class Top:
    """Each pixel's largest reading in any exposure, and the highest that is not a hot pixel's."""

    readings: np.ndarray
    level: float


def top_of(shots: list[Shot]) -> Top:
    """Light covers neighbouring pixels, or next neighbours in a mosaic, while hot pixels stand alone."""
    readings = reduce(np.maximum, [shot.peak for shot in shots]).ravel()
    if readings.size < 64:
        return Top(readings, float(readings.max()))
    shared = np.minimum(readings[:-2], np.maximum(readings[1:-1], readings[2:]))
    level, highest = float(np.sort(shared)[-4]), float(readings.max())
    # A dark field with less than a step of noise reads one value all over, and a few pixels just above it.
    dark = level < highest <= level + _FEW_STEPS and quantile(shots[0].peak, 0.05) == level
    return Top(readings, highest if dark else level)


def _is_full_scale(value: float, readings: np.ndarray) -> bool:
    """Whether a reading is all ones, such as 4095, or that shifted left like all others, such as 65520."""
    if value < 255 or value != int(value):
        return False
    shift = int(value) & -int(value)
    odd = int(value) // shift
    return odd >= 255 and odd & (odd + 1) == 0 and (shift == 1 or not (readings[:4096] % shift).any())


def _ties(value: float, readings: np.ndarray, black: float) -> tuple[int, int]:
    """How many pixels read `value`, and the most that read any one of the five values below it."""
    near = readings[(readings >= value - 0.1 * (value - black) - 5) & (readings < value)]
    counts = np.unique(near, return_counts=True)[1]
    return int(np.count_nonzero(readings == value)), int(counts[-5:].max(initial=1))


def pile_up(
    top: Top, highest: float, black: float, shots: list[Shot], lines: list[Line]
) -> tuple[Clip | None, bool]:
    """The value that far more pixels read than any just below it; and else, whether a few too many do."""
    doubt = False
    for value in sorted({top.level, highest}):
        if value <= max(black, 0):
            continue
        count, usual = _ties(value, top.readings, black)
        if _is_full_scale(value, top.readings) and value == highest and (count > 1 or value > 255):
            return Clip(value, value), False
        if count < 2 * usual or np.count_nonzero(top.readings > value) > count + 0.01 * top.readings.size:
            continue
        tied = top.readings == value
        short = any(_shortfall(line).ravel()[tied].mean() >= 0.5 for line in lines)
        # An even field with little noise piles up as well, but in the midst of its few values.
        varied = np.unique([shot.peak.ravel()[:: shot.peak.size // 2048 | 1] for shot in shots]).size > 8
        if short or (varied and count >= 2 + 3 * usual):
            return Clip(value, value), False
        doubt |= varied and count >= 3 * usual
    return None, doubt


def _shortfall(line: Line) -> np.ndarray:
    """Where the brighter exposure reads clearly less than the dimmer predicts."""
    least = np.float32(line.x + (5 * line.noise - _SHORTFALL * line.y) / line.slope)
    return line.dim.signal > np.float32(_SHORTFALL / line.slope) * line.bright.signal + least


def _cells(patches: np.ndarray, step: int) -> np.ndarray:
    """The pixels of each colour of each patch, as ``(patch, colour, pixel)``."""
    count, height, width = patches.shape
    down, across = min(step, height), min(step, width)
    whole = patches[:, : height // down * down, : width // across * across]
    cells = whole.reshape(count, height // down, down, width // across, across).transpose(0, 2, 4, 1, 3)
    return cells.reshape(count, down * across, -1)


def _stuck(line: Line, top: float, below: float, black: float, step: int) -> tuple[np.ndarray, float]:
    """The readings under `below` that stay put where they should be higher, and their spread in a patch.

    Motion and ghosts also make readings fall short. But those have photon noise, lie at any level, and
    come with others that are too high.
    """
    nothing, span = (np.empty(0), 0.0), top - black
    bright = line.bright
    short = _shortfall(line) & (bright.peak < below) & line.dim.present & bright.present
    high = short & (bright.peak > black + _LOWEST_SHARE * span)
    if np.count_nonzero(high) < _FEWEST_STUCK:
        return nothing
    patches = np.flatnonzero(high.any(axis=(1, 2)))
    peak, high = bright.peak[patches] - np.float32(black), high[patches]
    cells, chosen = _cells(peak, step), _cells(high, step)
    lowest = np.where(chosen, cells, np.inf).min(axis=2)
    chosen = chosen & ((lowest >= _FLAT * cells.max(axis=2)) & (chosen.sum(axis=2) > 1))[..., None]
    rough = filtered(np.where(high, peak, np.nan), _HAAR, step)
    known = np.isfinite(rough).sum(axis=(1, 2))
    quiet = (known >= 4) & (np.nansum(rough**2, axis=(1, 2)) <= known * (_QUIET * peak.max(axis=(1, 2))) ** 2)
    noisy = cells[chosen & ~quiet[:, None, None] & (cells < top - black)]
    if not _is_full_well(noisy, short, patches[quiet], line, top, black):
        chosen &= quiet[:, None, None]
    if not chosen.any():
        return nothing
    count = chosen.sum(axis=2, keepdims=True)
    means = (cells * chosen).sum(axis=2, keepdims=True, dtype=float) / np.maximum(count, 1)
    return cells[chosen] + black, float((cells - means)[chosen].std())


def _is_full_well(
    noisy: np.ndarray, short: np.ndarray, quiet: np.ndarray, line: Line, top: float, black: float
) -> bool:
    """Whether readings that fall short, and are as rough as photon noise, show wells that differ by pixel."""
    if not line.measured or noisy.size < _FEWEST_STUCK or quantile(noisy, 0.98) < 0.9 * (top - black):
        return False
    rest = line.bright.peak < top
    rest[quiet] = False
    signal = line.bright.signal
    surplus = (signal > _SHORTFALL * line.predicted() + 0.2 * (top - black)) & line.dim.present
    as_high = rest & (line.bright.peak >= black + quantile(noisy, 0.5))
    return bool(
        noisy.size > 0.6 * np.count_nonzero(short & rest & (line.bright.peak > black + 0.02 * (top - black)))
        and np.count_nonzero(surplus) < 0.1 * noisy.size
        and np.count_nonzero(short & as_high) > 0.4 * np.count_nonzero(as_high)
    )


def plateau(lines: list[Line], top: float, below: float, black: float, step: int) -> Clip | None:
    """The lower edge of the readings that more light does not raise."""
    found = [_stuck(line, top, below, black, step) for line in lines]
    found = [(readings, spread) for readings, spread in found if readings.size >= _FEWEST_STUCK]
    if not found:
        return None
    highest = max(float(readings.max()) for readings, _ in found)
    level = min(quantile(readings, 0.001) - 2 * spread for readings, spread in found)
    # A little lower, for the parts of the image that the sample has missed.
    return Clip(level - 0.05 * (highest - level), highest, "unevenly" * (level < highest))


def knee(lines: list[Line], level: float, black: float, *, sharp: bool) -> float | None:
    """The reading from which the response bends away towards a clip `level`, which may look `sharp`."""
    losses = []
    for line in lines:
        peak = line.bright.peak.ravel()
        at = np.flatnonzero((peak > black + 0.5 * (level - black)) & (peak < level))
        at = at[:: at.size // 1024 | 1]
        at = at[line.dim.present.ravel()[at]]
        if line.measured and at.size:
            x, y = line.dim.signal.ravel()[at] - line.x, line.bright.signal.ravel()[at] - line.y
            # A line that starts near the knee cannot show it.
            if y.min() > 0.2 * (level - black):
                losses.append((line.bright.peak.ravel()[at], line.slope * x / y - 1))
    if not losses:
        return None
    reading, loss = (np.concatenate(column) for column in zip(*losses, strict=True))
    found, start, worst = None, level, 0.0
    upper = level
    for lower in black + (level - black) * np.linspace(1, 0.5, 13)[1:]:
        here = loss[(reading >= lower) & (reading < upper)]
        if here.size < _FEWEST_AT_KNEE:
            continue
        upper = lower
        middle = quantile(here, 0.5)
        if middle < max(_KEPT_LOSS, 3 * (quantile(here, 0.84) - middle) / here.size**0.5):
            break
        start = float(lower)
        if middle >= _KNEE_LOSS:
            found, worst = start, max(worst, middle)
    bends = (
        found is not None
        and worst > _CLIPPED_LOSS * sharp
        and found >= black + _LOWEST_KNEE * (level - black)
    )
    return start if bends else None


def _noise_by_level(level: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean level and the σ of even bins, of which those with few pixels are joined to the one above."""
    low, high = quantile(level, 0.01), float(np.sort(level)[-_FEWEST_STUCK])
    bins = np.clip((level - low) * (_BINS / max(high - low, 1e-30)), 0, _BINS - 1).astype(np.intp)
    groups, held, number = np.zeros(_BINS, np.intp), 0, 0
    for at, count in reversed(list(enumerate(np.bincount(bins, minlength=_BINS)))):
        groups[at], held = number, held + count
        if held >= _FEWEST_IN_BIN:
            number, held = number + 1, 0
    bins = np.maximum(number - 1 - groups, 0)[bins]
    counts = np.bincount(bins)
    deviation = np.abs(noise - (np.bincount(bins, noise) / counts)[bins])
    # The mean root of |noise| gives outliers little say. For normal noise it is 0.822·√σ.
    return np.bincount(bins, level) / counts, (np.bincount(bins, np.sqrt(deviation)) / counts / 0.822) ** 2


def collapse(shot: Shot, step: int) -> tuple[float, float] | None:
    """The signal past which the noise falls instead of rising, and the one a σ or two past its fall.

    The noise is that between repeats, or else between neighbours.
    """
    values = np.where(shot.present, shot.signal if shot.first is None else shot.first - shot.signal, np.nan)
    fine = filtered(values, _HAAR, step)
    level, noise = (
        (filtered(shot.signal, (0.5, 0.5), step), fine) if shot.first is None else (shot.signal, values)
    )
    if np.count_nonzero(np.isfinite(fine)) < 4 * _FEWEST_IN_BIN:
        return None
    signal, sigma = _noise_by_level(level[np.isfinite(noise)], noise[np.isfinite(noise)])
    rise = signal - signal[0]
    # What is smooth is a change of the scene. A clipped reading is quieter than the finest noise elsewhere.
    quiet = np.minimum(
        0.4 * np.maximum.accumulate(sigma), 0.2 * quantile(np.abs(fine[np.isfinite(fine)]), 0.995)
    )
    fallen = np.flatnonzero((sigma < quiet) & (rise > _LOWEST_SHARE * rise[-1]))
    if not fallen.size:
        return None
    end, before = fallen[0], sigma[: fallen[0]]
    last = np.flatnonzero(before >= 0.8 * before.max())[-1]
    # Moving edges are noisy too, but most so halfway up, while photon noise rises steadily to the knee.
    steady = before[0] ** 2 + (2 * rise[:last] / max(rise[last], 1e-30) + 0.15) * before.max() ** 2
    rising = last >= 2 and rise[last] > 0.65 * rise[end] and np.all(before[:last] ** 2 <= steady)
    if not (sigma[end:].min() < 0.5 * before[0] or (rising and sigma[end:].min() < 0.35 * before.max())):
        return None
    start = max(signal[last] + before[last], signal[end] - 0.15 * rise[end])
    return float(min(start, signal[end] - before[last])), float(signal[end] + 1.5 * before[last])
