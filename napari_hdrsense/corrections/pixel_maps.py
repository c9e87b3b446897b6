"""From the rate that each pixel collects, ``flat·flux + dark_rate``, back to the flux."""

import numpy as np

from ..model.estimate import Estimate
from ..model.maps import PixelMaps
from ..model.result import Flag
from ..model.sensor import Sensor
from ..model.sums import Sums
from ..model.work import Work
from .motion.moved import MovedSum
from .readings import own_variance

_TEXT = "Applying the calibration maps"
_NO_MAPS = PixelMaps()
_NEWTON_STEPS = 3
"""The response is nearly straight over the first step, so the third changes nothing that shows."""


def undo_maps(sensor: Sensor, sums: Sums, estimate: Estimate, work: Work) -> None:
    """Take the dark rate and the flat field out of a merged rate, in place. Dark counts stay in its noise."""
    maps = sensor.pixel_maps or _NO_MAPS
    dimmed = any(s.exposure.light for s in sums) and (sensor.dark_rate > 0 or maps.dark_rate is not None)
    if maps.dark_rate is None and maps.flat is None and not dimmed:
        return
    moved = any(isinstance(s, MovedSum) for s in sums)

    def undo(rows: slice) -> None:
        flux, sigma, flags = estimate.flux[rows], estimate.sigma[rows], estimate.flags[rows]
        window = rows, slice(0, flux.shape[1])
        seen = maps.crop(*window)
        if moved:
            seen = _as_merged(sensor, tuple(s.crop(window) for s in sums), seen, flux)
        if seen.dark_rate is not None:
            flux -= seen.dark_rate * ((sigma > 0) | (flags & Flag.SATURATED.value > 0))
        if dimmed:
            strip = tuple(s.crop(window) for s in sums)
            _with_undimmed_dark(sensor.cropped(window), strip, seen.dark_rate, flux, sigma)
        if seen.flat is not None:
            flux /= seen.flat
            sigma /= seen.flat
        if not sensor.signed:
            np.maximum(flux, 0, out=flux)
        flags &= ~np.uint8(Flag.NO_SIGNAL)
        flags[(flux <= 0) & (sigma > 0)] |= Flag.NO_SIGNAL.value

    work.over_rows(undo, estimate.flux.shape, _TEXT)


def _with_undimmed_dark(
    sensor: Sensor, sums: Sums, dark_rate: np.ndarray | None, flux: np.ndarray, sigma: np.ndarray
) -> None:
    """Solve again for the likeliest flux, in place: dark counts weigh more where the light was dimmed."""
    usable = sensor.linearise(sums)[1]
    for _ in range(_NEWTON_STEPS):
        score, information = np.zeros((2, *flux.shape))
        for s, read in zip(sums, usable, strict=True):
            rate = flux + (0 if dark_rate is None else dark_rate / (s.exposure.light or 1))
            (mean, variance), each = sensor.response(rate, s.exposure), sensor.information(rate, s.exposure)
            score += read * s.count * (s.mean - mean) * np.sqrt(each / np.maximum(variance, 1e-300))
            information += read * s.count * each
        known = (information > 0) & (sigma > 0)
        flux[known] += score[known] / information[known]
        flux[:] = flux if sensor.signed else np.maximum(flux, 0)
    sigma[known] = information[known] ** -0.5


def _as_merged(sensor: Sensor, sums: Sums, still: PixelMaps, rate: np.ndarray) -> PixelMaps:
    """The maps that each exposure was seen through, averaged with the weights of the merge."""
    weights = [1 / own_variance(sensor, s, rate) for s in sums]
    seen = [s.maps if isinstance(s, MovedSum) else still for s in sums]
    return PixelMaps(
        **{
            name: np.average([getattr(maps, name) for maps in seen], axis=0, weights=weights)
            for name in ("dark_rate", "flat")
            if getattr(still, name) is not None
        }
    )
