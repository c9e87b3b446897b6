"""The straight line that one exposure's readings make against another's."""

from dataclasses import dataclass

import numpy as np

from .samples import Shot, mode_and_spread, quantile

ENOUGH = 30
"""Pixels for a mean."""
_LIT_SIGMAS = 6
"""A pixel is lit if it stands this far above the darkest. Noise or a pattern in the offset does not."""
_STRAIGHT_SHARE = 0.4
"""The slope is taken from this lower part of the readings, which no clip level or knee reaches."""
_CLEARLY_BRIGHTER = 1.9
"""A ratio of about one stop or more."""
_STEEPEST = 16
"""The largest stated ratio that the scatter is judged at, since a time may be in the wrong unit."""
_DARK_PATCHES = 128
"""They give the variance of the offsets to a few per cent."""
_SLOPE_ERROR = 0.01
"""Real sensors bend, and lamps drift, by a per cent or so, which limits how far a line can be followed."""


@dataclass(frozen=True)
class Line:
    """``bright = y + slope·(dim − x)``, through the mean signals `x` and `y` of the darkest `pixels`.

    `noise` is their scatter about it. The slope is the stated ratio unless it is `measured`.
    """

    dim: Shot
    bright: Shot
    x: float
    y: float
    slope: float
    slope_error: float
    measured: bool
    noise: float
    pixels: int
    cut_off: float
    """The share of the darkest pixels that read 0, and might have read less."""

    def predicted(self) -> np.ndarray:
        """What the brighter exposure's signal should be, going by the dimmer's."""
        return np.float32(self.slope) * self.dim.signal + np.float32(self.y - self.slope * self.x)


def stated_line(dim: Shot, bright: Shot, black: float) -> Line:
    """The line that the times give, through the signal `black`."""
    ratio = bright.scale / dim.scale
    return Line(dim, bright, black, black, ratio, _SLOPE_ERROR * ratio, False, 0.0, 0, 0.0)


def blend_weight(dim: Shot, bright: Shot) -> float:
    """The `w` for which the photon noise of ``bright + w·dim`` is independent of their residual's."""
    shot = [s.amplification * s.excess_variance / s.frames for s in (dim, bright)]
    return shot[1] / shot[0]


def _centre(
    x: np.ndarray, y: np.ndarray, residual: np.ndarray, least: float
) -> tuple[float, float, float, int]:
    """The means of `x` and `y`, the residual's σ and the pixels used, without those where something moved."""
    middle, spread = mode_and_spread(residual)
    kept = np.abs(residual - middle) <= 5 * spread + 2.5 * least
    return float(x[kept].mean()), float(y[kept].mean()), float(residual[kept].std()), int(kept.sum())


def line_of(dim: Shot, bright: Shot, top: float, step: float, most: int) -> Line | None:
    """Fit to at most `most` pixels that read well below `top`. `step` is what they were rounded to."""
    stride = dim.signal.size // most | 1
    line = _line(dim, bright, slice(None, None, stride), top, step)
    if line is None or line.measured or stride == 1:
        return line
    # A few beads slip through an even choice.
    chosen = (bright.signal.ravel() > line.y + _LIT_SIGMAS * line.noise) & (bright.peak.ravel() < top)
    if not ENOUGH <= np.count_nonzero(chosen) <= most:
        return line
    chosen[::stride] = True
    return _line(dim, bright, chosen, top, step)


def _line(dim: Shot, bright: Shot, chosen: np.ndarray | slice, top: float, step: float) -> Line | None:
    x, y, low, high = (a.ravel()[chosen] for a in (dim.signal, bright.signal, dim.peak, bright.peak))
    good = (high < top) & (dim.present.ravel()[chosen] & bright.present.ravel()[chosen])
    x, y, zero = x[good], y[good], low[good] == 0
    if x.size < ENOUGH:
        return None
    ratio = bright.scale / dim.scale
    weight = blend_weight(dim, bright) / max(bright.time_s / dim.time_s, 1)
    level = (y + weight * x) / (1 + weight / ratio)
    ranked = np.sort(level)
    floor, tenth, median, ceiling = (float(ranked[int(q * (x.size - 1))]) for q in (0.01, 0.1, 0.5, 0.999))
    # A gamma or a wrong time makes the line flatter than stated, which the readings' ranges show.
    ranges = [quantile(values, 0.999) - quantile(values, 0.01) + 1e-30 for values in (x, y)]
    if ranges[1] + step < 0.8 * ranges[0] and ratio >= _CLEARLY_BRIGHTER:
        # More light gives more contrast and more noise, unless it clips.
        return None
    dark, rough = level <= tenth, min(ratio, max(ranges[1] / ranges[0], 2), _STEEPEST)
    noise = mode_and_spread(y[dark] - rough * x[dark])[1] + 0.5 * step * rough
    # All of an even background is taken, or its lowest part would be the pixels with the lowest offsets.
    edge = max(floor + _LIT_SIGMAS * noise, tenth)
    dark = level <= edge
    x0, y0, noise, pixels = _centre(x[dark], y[dark], y[dark] - rough * x[dark], step * rough)
    bright_enough = level > edge + _LIT_SIGMAS * noise / 2
    lit = bright_enough & (level <= max(floor + _STRAIGHT_SHARE * (ceiling - floor), median))
    if np.count_nonzero(lit) < ENOUGH:
        lit = bright_enough
    slope, error, measured = ratio, _SLOPE_ERROR * ratio, False
    if np.count_nonzero(lit) >= ENOUGH:
        run, rise = x[lit] - x0, y[lit] - y0
        shares = run / np.maximum(rise, 1e-3 * (edge - floor) + 1e-30)
        run_mean, rise_mean, scatter, count = _centre(run, rise, shares, step / max(rise.mean(), step, 1e-30))
        if rise_mean > 0 and run_mean / rise_mean > scatter * max(10 / count**0.5, 2):
            slope, measured = rise_mean / run_mean, True
            error = slope * float(np.hypot(slope * scatter / count**0.5, _SLOPE_ERROR))
    noise = mode_and_spread(y[dark] - slope * x[dark])[1] + 0.4 * step * min(slope, _STEEPEST)
    cut_off = float(zero[dark].mean()) if low.min() == 0 else 0.0
    return Line(dim, bright, x0, y0, slope, error, measured, noise, pixels, cut_off)


def offset_variance(shots: list[Shot], white: float) -> tuple[float, float]:
    """The variance of the pixels' offsets, or 0 if it cannot be seen; and the last shot's darkest signal.

    Two exposures of a dark patch have in common its offsets and its texture, but only the texture grows
    with the time. So three exposures tell them apart, whatever their noise.
    """
    last = next((shot for shot in shots[2:] if shot.scale >= _CLEARLY_BRIGHTER * shots[1].scale), None)
    if last is None:
        return 0.0, 0.0
    levels = shots[-1].signal[:, ::3, ::3].mean(axis=(1, 2))
    darkest = np.argsort(levels)[: min(len(levels) // 3, _DARK_PATCHES)]
    darkest = darkest[(last.peak[darkest] < white).all(axis=(1, 2)) & last.present[darkest].all(axis=(1, 2))]
    if darkest.size < _DARK_PATCHES // 16:
        return 0.0, 0.0
    values = np.array([shot.signal[darkest].reshape(darkest.size, -1) for shot in (*shots[:2], last)])
    values -= values.mean(axis=2, keepdims=True)
    near, far = np.einsum("pi,kpi->kp", values[0], values[1:]) / max(values.shape[2] - 1, 1)
    ratio = last.scale / shots[1].scale
    each = (ratio * near - far) / (ratio - 1)
    # Motion takes the texture out of the farther pair, which must not pass for offsets.
    variance = min(quantile(each, 0.5), quantile(far, 0.5))
    error = (quantile(each, 0.84) - quantile(each, 0.16)) / darkest.size**0.5
    return (variance if variance > 3 * error else 0.0), float(levels[darkest].mean())
