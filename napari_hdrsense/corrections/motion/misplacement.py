"""Add to σ what the uncertainty of the alignment itself costs.

An exposure that the reference is too dim or too bright to compare with may be misplaced, and no residual
shows it. With the covariance `C` of its motion, it is then wrong by ``sqrt(∇fᵀ·C·∇f)``. Exposures are placed
on each other, so they share most of that error, and merging does not lessen it.

The same holds for the blur of resampling, which each variance so far counts as an error of its own.
"""

import numpy as np

from ...model.estimate import Estimate
from ...model.frames import Window
from ...model.sensor import Sensor
from ...model.sums import Sums
from ...model.work import Work
from ..readings import own_variance, with_margin
from .moved import MovedSum

REACH = 7
"""How many pixels away it looks: a slope on the widest mosaic, and a window."""


def add_misplacement(sensor: Sensor, sums: Sums, estimate: Estimate, outer: Window, work: Work) -> None:
    """Raise the σ of a merge of `sums`, which cover the part `outer` of an image."""
    errors = [s.misplacement if isinstance(s, MovedSum) else None for s in sums]
    if all(error is None for error in errors):
        return
    period = max(s.period for s in sums if isinstance(s, MovedSum))
    (height, width), jots, sigma = estimate.flux.shape, sensor.jots, estimate.sigma.copy()

    def add(rows: slice) -> None:
        near, inner = with_margin(rows, REACH, height)
        window = near, slice(0, width)
        here, flux = sensor.cropped(window), estimate.flux[near]
        slopes = _slope_products(flux, sigma[near], period) / jots**2
        y, x = (
            (np.arange(own.start, own.stop) + at.start + 0.5) * jots
            for own, at in zip(window, outer, strict=True)
        )
        wrong, blur, apart, total = np.zeros((4, *flux.shape))
        for s, error in zip(sums, errors, strict=True):
            part = s.crop(window, jots)
            weight = here.linearise((part,))[1][0] / own_variance(here, part, flux)
            if isinstance(part, MovedSum) and part.worth is not None and sensor.signed:
                own = weight * np.maximum(1 - part.worth, 0)
                blur += np.sqrt(own)
                apart += own
            total += weight
            if error is not None:
                wrong += weight * np.sqrt(np.maximum(np.sum(slopes * error.at(y, x), axis=0), 0))
        total = np.maximum(total, 1e-300)
        raised = np.hypot(sigma[near] * np.sqrt(1 + np.maximum(blur**2 - apart, 0) / total), wrong / total)
        estimate.sigma[rows] = np.where(sigma[near] > 0, raised, 0)[inner]

    work.over_rows(add, (height, width), "Aligning", pixels=2**18)


def _slope_products(flux: np.ndarray, sigma: np.ndarray, period: int) -> np.ndarray:
    """What multiplies the xx, xy and yy of a covariance, without the part that is noise."""
    from scipy.ndimage import uniform_filter

    values, variance = (np.pad(each, period, mode="edge").astype(float) for each in (flux, sigma**2))
    middle, before, after = slice(period, -period), slice(-2 * period), slice(2 * period, None)
    ends = ((middle, after), (middle, before)), ((after, middle), (before, middle))
    across, down = (values[a] - values[b] for a, b in ends)
    noise = [variance[a] + variance[b] for a, b in ends]
    squares = np.array([across**2, 2 * across * down, down**2])
    # Slopes that do not stand out of the noise around them are taken as none.
    chance, seen = (uniform_filter(each, 3) for each in (2 * sum(noise), squares[0] + squares[2]))
    real = np.divide(seen - chance, seen, out=np.zeros(seen.shape), where=seen > np.maximum(chance, 0))
    return squares * real / (2 * period) ** 2
