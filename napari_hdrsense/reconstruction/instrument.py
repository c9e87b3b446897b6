"""Fit the instrument: whatever is unknown of the sensor, its response and its times."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..corrections.exposure.curved_camera import CurvedCamera
from ..corrections.exposure.exposure_fit import fit_times
from ..corrections.exposure.response import Response
from ..corrections.exposure.timing import Timing, curved_timing, from_the_start, linear_timing
from ..corrections.motion.deghost import GhostTest, outwards, still_differences
from ..corrections.pixel_noise import PixelNoise, fit_pixel_noise
from ..corrections.readings import best_exposed, dimmest_first
from ..model.exposure import Exposure
from ..model.findings import Note
from ..model.sensor import Sensor
from ..model.settings import Settings
from ..model.sums import Sums, shortest_first, with_times
from ..model.work import Work
from .image import Channels
from .sampling import COLOUR, Sample

_LINEAR, _PROCESSED = 0.015, 0.1
"""The least share by which still exposures are allowed to differ: a good sensor's, and a real JPEG's."""
_STRAIGHT = 0.003
"""Aligned exposures of a linear sensor that differ by more than this share count for less."""
_EDGE = 0.08
"""And the share of an edge's height, where each was sharpened, compressed or resampled in its own way."""
_CURVE_BLACK = 0.002
"""The share of the range to which a response curve places black: half a step of 8 bits."""


@dataclass(frozen=True)
class Instrument:
    """The sensor and the times as fitted, which all images of a channel share.

    Attributes
    ----------
    sensor
        With its unknown figures filled in.
    times_s
        The time that each exposure is merged with: fitted, or scaled for its aperture.
    model
        What merges the sums: `sensor`, or its linear counterpart once a `response` curve has been undone.
    relative
        No time was known, so the flux has an arbitrary scale.
    ghost_test
        None unless ghosts are to be removed.
    highest
        The largest reading of the images that were sampled.
    pixel_noise
        None unless repeats show that some pixels are noisier than others.
    """

    sensor: Sensor
    settings: Settings
    times_s: tuple[float, ...]
    model: Sensor
    response: Response | None = None
    relative: bool = False
    ghost_test: GhostTest | None = None
    warnings: list[Note] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)
    highest: float = np.inf
    pixel_noise: PixelNoise | None = None

    @property
    def unit(self) -> str:
        return f"{self.model.unit} (relative)" if self.relative else self.model.unit

    def slower(self, factor: float) -> "Instrument":
        """The same instrument with every time multiplied by `factor`."""
        test = self.ghost_test and replace(self.ghost_test, times_s=_scaled(self.ghost_test.times_s, factor))
        return replace(self, times_s=_scaled(self.times_s, factor), ghost_test=test)

    def linear(self, sums: Sums, work: Work | None = None) -> Sums:
        """Sums as `model` merges them: linear, and at their final times."""
        if self.response is not None:
            sums = tuple((work or Work()).map(self.response.linearised, sums, "Undoing the response curve"))
        return with_times(sums, self.times_s)

    def may_clip(self, channels: Channels) -> bool:
        """Whether an image reads higher than all that was sampled, with no clip level known."""
        unbounded = self.model.signed and self.model.full_reading == np.inf
        return unbounded and any(s.highest > self.highest for sums in channels for s in sums)

    def with_clipping_of(self, sample: Sample) -> "Instrument":
        """The same instrument with the clip level, if any, that one more image shows."""
        seen = self.model.cropped(sample.pixels).completed(self.linear(sample.sums))[0].full_reading
        return self if seen == np.inf else replace(self, model=self.model.replace(white_level_dn=seen))


def _scaled(times_s: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return tuple(time * factor for time in times_s)


def stated_times(exposures: list[Exposure]) -> tuple[list[float | None], list[str]]:
    """The times that would have let in the same light at the widest aperture and at full light."""
    stops = {exposure.f_number for exposure in exposures if exposure.f_number is not None}
    if len(stops) < 2:
        return [e.time_s and e.seconds for e in exposures], []
    widest = min(stops)
    times = [e.time_s and e.seconds * (widest / (e.f_number or widest)) ** 2 for e in exposures]
    return times, [f"The aperture varies, so the flux is given as at f/{widest:g}."]


def fit_instrument(sample: Sample, sensor: Sensor, settings: Settings, work: Work) -> Instrument:
    """Fit what is unknown on the sample of one channel."""
    work.step(0, "Checking the exposures")
    sums = sample.sums
    stated_s, warnings = stated_times([s.exposure for s in sums])
    relative = all(time is None for time in stated_s)
    if relative:
        sensor, notes = _without_dark_rate(sensor)
        warnings += notes
    if relative and not sensor.needs_times([s.exposure for s in sums]):
        stated_s = [s.exposure.light or 1.0 for s in sums]
        warnings.append("No exposure time is known, so each frame was taken as 1 s. The flux is per frame.")
    here = sensor.cropped(sample.pixels)
    fit = (
        partial(curved_timing, colour=bool(sample.places[:, COLOUR].any())) if here.encoded else linear_timing
    )
    timing = fit(here, sums, stated_s, fit=settings.fits_times, work=work)
    if settings.fit_drift:
        timing = from_the_start(timing, stated_s)
    ghost_test = None
    if (settings.deghost or settings.align) and len(sums) > 1:
        ghost_test = _ghost_test(timing, best_exposed(sensor, sums), settings, work)
    elif settings.deghost:
        warnings.append(
            "Ghosts are found by comparing exposures, and there is only one, so none were removed."
        )
    if pixel_noise := fit_pixel_noise(timing.model, timing.sums):
        warnings.append("The noise differs from pixel to pixel, so σ follows each pixel's own repeats.")
    completed, model = (
        fitted if sensor.pixel_maps is None else fitted.replace(maps=sensor.pixel_maps)
        for fitted in (timing.sensor, timing.model)
    )
    return Instrument(
        completed,
        settings,
        tuple(s.exposure.seconds for s in timing.sums),
        model,
        timing.response,
        relative,
        ghost_test,
        [*warnings, *timing.notes],
        timing.report,
        max(s.highest for s in sums),
        pixel_noise,
    )


def _without_dark_rate(sensor: Sensor) -> tuple[Sensor, list[str]]:
    """A rate per second cannot be taken off a flux whose second is arbitrary."""
    plain, maps = sensor, sensor.pixel_maps
    if sensor.dark_rate:
        plain = plain.with_dark_rate(0.0)
    if maps is not None and maps.dark_rate is not None:
        plain = plain.replace(maps=maps.replace(dark_rate=None))
    return plain, [] if plain is sensor else [
        "The dark rate was not taken off, since no exposure time is known."
    ]


def _ghost_test(timing: Timing, best: int, settings: Settings, work: Work) -> GhostTest:
    sums = timing.sums
    order = dimmest_first(sums)
    if timing.model.wraps:
        # Only the shortest exposure can be read without the others.
        order = shortest_first(sums)
        best = order[0]
    model, processed = timing.model, timing.response is not None
    times_s = fit_times(model, sums, work=work).times_s
    level, dark = still_differences(model, with_times(sums, times_s))
    # Either the stated times or the fitted ones may be off.
    untimed = float(np.ptp(np.log(np.divide(times_s, [s.exposure.seconds for s in sums]))))
    if isinstance(model, CurvedCamera):
        dark = max(dark, _CURVE_BLACK + model.black_error / model.range_dn)
    return GhostTest(
        outwards(order, best if settings.reference is None else settings.reference - 1),
        times_s,
        level_tolerance=max(level, _PROCESSED if processed else _LINEAR),
        edge_tolerance=_EDGE if processed or settings.align else 0.0,
        dark_tolerance=dark,
        colour_tolerance=_PROCESSED if processed else 0.0,
        still_share=level if processed else min(level + untimed, _STRAIGHT),
    )
