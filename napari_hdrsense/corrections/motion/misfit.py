"""Count an aligned exposure for less where it still differs from the reference by more than the noise.

No flow is exact, least of all where there is little detail to follow. What is left is too faint for a ghost,
yet it can be many times a long exposure's noise. It is measured here and added to that exposure's variance.
"""

from dataclasses import replace

import numpy as np

from ...model.sensor import Sensor
from ...model.sums import ExposureSum, Sums, with_times
from ...model.work import Work
from ..readings import own_variance, saturation_flux, with_margin
from .deghost import GhostTest
from .moved import MovedSum

_SQUARES = {1: 20.0, 3: 3.6, 7: 1.8, 15: 1.33}
"""By the side of a window, the mean z² that noise passes at under one pixel in a thousand."""
_WIDEST = max(_SQUARES)
_SURE = 3.5
"""The mean of z over the widest window counts from so many standard errors."""
_AROUND = 21
"""The side of the window in which the expected error is scaled to the residuals."""
_PRIOR, _LEAST_SCALE = 4 / _AROUND**2, 0.1
"""That scale starts at 1 with the say of four pixels, and does not fall below this."""
_MARGIN = _AROUND // 2 + _WIDEST // 2
REACH = 2 * _MARGIN
"""How many pixels away a weight looks, directly and through the exposure before it."""


def with_misfit(sensor: Sensor, sums: Sums, test: GhostTest, work: Work) -> Sums:
    """A camera's sums, the moved ones with lower counts where they differ from those nearer the reference."""
    if not sensor.signed or not any(isinstance(s, MovedSum) for s in sums):
        return sums
    out, timed = list(sums), with_times(sums, test.times_s)
    guide = np.zeros((2, *sums[0].total.shape), np.float32)
    for number in test.order:
        guide, worth = _joined(sensor, timed[number], guide, test, work)
        if isinstance(s := sums[number], MovedSum):
            out[number] = replace(
                s,
                total=s.total * worth,
                count=s.count * worth,
                worth=None if s.worth is None else s.worth * worth,
            )
    return tuple(out)


def _joined(
    sensor: Sensor, s: ExposureSum, guide: np.ndarray, test: GhostTest, work: Work
) -> tuple[np.ndarray, np.ndarray]:
    """The guide's flux and information with one more exposure, and the factor on that exposure's count."""
    height, width = s.total.shape
    joined, worth = np.empty_like(guide), np.empty((height, width), np.float32)
    top = saturation_flux(sensor, s.exposure)
    dark = test.dark_tolerance * top if top < np.inf else 0.0

    def judge(rows: slice) -> None:
        near, inner = with_margin(rows, _MARGIN, height)
        window = near, slice(0, width)
        here, part, (level, information) = sensor.cropped(window), s.crop(window), guide[:, near]
        (flux,), (usable,) = here.linearise((part,))
        measured = information > 0
        variance = own_variance(here, part, np.minimum(np.where(measured, level, flux), 0.999 * top))
        expected = variance * (1 - part.worth) if isinstance(part, MovedSum) and part.worth is not None else 0
        noise = variance - expected
        leeway = (test.still_share * level) ** 2 + dark**2
        due = noise + 1 / np.where(measured, information, 1) + leeway
        z = np.where(usable & measured, (flux - level) / np.sqrt(due), np.nan).astype(np.float32)
        shares = ((each / due).astype(np.float32) for each in (expected, leeway))
        error = _error(z, *shares) * due * isinstance(s, MovedSum)
        weight = usable / (noise + error)
        total = information + weight
        worth[rows] = np.maximum(variance / (noise + error), 1e-6)[inner]
        joined[0, rows] = (level + (flux - level) * weight / np.maximum(total, 1e-300))[inner]
        joined[1, rows] = total[inner]

    work.over_rows(judge, worth.shape, "Aligning", pixels=2**19)
    return joined, worth


def _error(z: np.ndarray, expected: np.ndarray, leeway: np.ndarray) -> np.ndarray:
    """The variance that z has beyond 1, where it is `expected` from the detail alone. NaN is passed over.

    How much the detail really costs depends on the lens and the colours, so it is scaled to fit those around.
    """
    from scipy.ndimage import uniform_filter

    say = np.isfinite(z) * expected / (1 + expected) ** 2
    seen = np.minimum(np.nan_to_num(z) ** 2, _SQUARES[1] * (1 + expected)) - 1
    found, due = (uniform_filter(say * each, _AROUND, mode="constant") + _PRIOR for each in (seen, expected))
    fitted = expected * np.maximum(found / due, _LEAST_SCALE)
    return fitted + (1 + fitted) * _excess(z / np.sqrt(1 + fitted), leeway) * np.isfinite(z)


def _excess(z: np.ndarray, leeway: np.ndarray) -> np.ndarray:
    """The part of z² around each pixel that is surely not noise, nor a bias whose square is `leeway`."""
    from scipy.ndimage import uniform_filter

    known = np.isfinite(z).astype(np.float32)
    z, excess = np.nan_to_num(z), np.zeros(z.shape, np.float32)
    for side, limit in _SQUARES.items():
        # A gross error is caught in a small window, and must not cost all of a large one.
        squares = z * z / (1 + excess)
        cover = np.maximum(uniform_filter(known, side, mode="constant"), 1e-3)
        mean = uniform_filter(squares, side, mode="constant") / cover
        excess += (1 + excess) * (mean - 1) * (mean - 1 > (limit - 1) / np.sqrt(cover))
    bias = uniform_filter(z / np.sqrt(1 + excess), _WIDEST, mode="constant") / cover
    bias = np.maximum(np.abs(bias) - np.sqrt(leeway), 0)
    return excess + bias**2 * (bias**2 * cover > (_SURE / _WIDEST) ** 2)
