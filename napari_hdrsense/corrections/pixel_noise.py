"""Give each pixel its own read noise, as far as the scatter of its repeats shows it.

On a CMOS sensor each pixel has an amplifier, and a few are many times noisier than the rest. A pixel's
variance is taken as ``V + u·D``, where `V` is the model's, `D` is that of the dimmest readings, and `u` is
spread about 0 by `w` over the sensor. Each exposure's sample variance measures `u`, and the best linear
estimate shrinks that towards 0::

    u = w² Σ p·(s² − V)/D / (1 + w² Σ p),   p = (frames − 1) / (2 (V²/D² + w²))

So two frames move σ a little and twenty nearly all the way, and a sensor with even noise keeps the model's.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.estimate import Estimate
from ..model.exposure import Exposure
from ..model.sensor import Sensor
from ..model.sums import ExposureSum, Sums
from ..model.work import Work
from .readings import with_margin

_LEAST_VARIANCE_DN2 = 0.5
"""Whole numbers with less noise than this scatter by where they lie between two steps."""
_DIMMEST, _DIM = 0.2, 4.0
"""`D` is this quantile of the modelled variances, and `w` is fitted on pixels up to so many times that."""
_WILD = 16.0
"""In that fit, rays and blinking dyes count as no more than this many times the model's variance."""
_SURE, _LEAST_SPREAD, _MOST_SPREAD = 4.0, 0.5, 2.0
"""A spread must pass so many standard errors, and the 0.4 that single photons mimic. A real one was 1.3."""
_FEWEST = 200
"""Pixels for a spread."""


@dataclass(frozen=True)
class PixelNoise:
    """How unevenly a sensor's noise is shared among its pixels.

    Attributes
    ----------
    spread
        The standard deviation of the dimmest pixels' variances, over their mean.
    background_dn2
        What they have beyond the model's dark variance. With the black level unknown, it may be all of it.
    """

    spread: float
    background_dn2: float

    def unit(self, sensor: Sensor, exposure: Exposure) -> float:
        """`D`, in DN²."""
        return max(sensor.dark_variance(exposure) + self.background_dn2, 1e-30)

    def rescale_sigma(self, sensor: Sensor, sums: Sums, estimate: Estimate, work: Work) -> None:
        """Change the σ of a merge of `sums` to that of each pixel's own noise. The flux stays as it is."""
        height, width = estimate.flux.shape

        def rescale(rows: slice) -> None:
            near, inner = with_margin(rows, 0, height)
            window = near, slice(0, width)
            here, flux = sensor.cropped(window), estimate.flux[near]
            found, precision, dim, total = np.zeros((4, *flux.shape))
            for part in (s.crop(window) for s in sums):
                seen, model, freedom = _variances(here, part)
                unit = self.unit(sensor, part.exposure)
                say = self.spread**2 * freedom / (2 * ((model / unit) ** 2 + self.spread**2))
                found += say * (seen - model) / unit
                precision += say
                weight = part.count * here.information(flux, part.exposure) * ~here.clipping(part)[0]
                dim += weight * unit / np.maximum(model, unit / _DIM)
                total += weight
            change = found / (1 + precision) * dim / np.maximum(total, 1e-300)
            # However little a pixel scatters, the model keeps its share of the say.
            estimate.sigma[rows] *= np.sqrt(np.maximum(1 + change, 1 / (1 + precision)))[inner]

        work.over_rows(rescale, (height, width), "Merging", pixels=2**16)


def _variances(sensor: Sensor, s: ExposureSum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`s²`, `V`, and the degrees of freedom: 0 where the scatter says nothing of the noise."""
    mean, seen = s.mean, s.variance
    model = sensor.variance_at(mean, s.exposure.frames, s.exposure)
    if seen is None:
        return model, model, np.zeros(mean.shape)
    # Stuck pixels, and readings that are cut off at either end, scatter less than they err.
    free = (seen > 1e-6 * model) & ~sensor.clipping(s)[0] & ((mean > 3 * np.sqrt(model)) | (s.lowest < 0))
    free &= model > _LEAST_VARIANCE_DN2 * (s.total.dtype.kind == "u")
    return seen, model, np.maximum(s.counts - 1.0, 0) * free


def fit_pixel_noise(sensor: Sensor, sums: Sums) -> PixelNoise | None:
    """From the exposures that repeat; None unless they plainly show that the noise is uneven."""
    repeated = [(s.exposure, _variances(sensor, s)) for s in sums if s.squares is not None]
    lit = [model[freedom > 0] - sensor.dark_variance(e) for e, (_, model, freedom) in repeated]
    if not (floors := [np.quantile(each, _DIMMEST) for each in lit if each.size >= _FEWEST]):
        return None
    noise, found, weights = PixelNoise(0.0, float(min(floors))), [], []
    for exposure, (seen, model, freedom) in repeated:
        unit = noise.unit(sensor, exposure)
        if np.count_nonzero(dim := (freedom > 0) & (model < _DIM * unit)) < _FEWEST:
            continue
        seen, model, freedom = np.minimum(seen, _WILD * model)[dim] / unit, model[dim] / unit, freedom[dim]
        # An error in the figures is common to all pixels, and is the self-test's to find.
        scale = seen.sum() / model.sum()
        # What chance adds: for Gaussian noise, and through the fourth cumulant of the photons.
        photons = _photon_dn(sensor, exposure) ** 2 / unit * (model - sensor.dark_variance(exposure) / unit)
        chance = 2 * seen**2 / (freedom + 2) + photons * freedom / (freedom + 1) / (freedom + 2)
        found.append((seen - scale * model) ** 2 - chance)
        weights.append((freedom / (freedom + 2) / np.maximum(model, 1) ** 2) ** 2)
    if not found:
        return None
    values, weight = np.concatenate(found), np.concatenate(weights)
    square = float(np.average(values, weights=weight))
    error = np.linalg.norm((values - square) * weight) / weight.sum()
    if square <= max(_SURE * error, _LEAST_SPREAD**2):
        return None
    return replace(noise, spread=min(square**0.5, _MOST_SPREAD))


def _photon_dn(sensor: Sensor, exposure: Exposure) -> float:
    """What one photon reads: the slope of the variance over the mean."""
    (low, high), (dark, lit) = sensor.response(np.array([0, 1 / exposure.seconds]), exposure)
    return float((lit - dark) / (high - low))
