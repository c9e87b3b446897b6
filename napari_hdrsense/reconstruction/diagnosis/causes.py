"""From a sample and its fitted instrument to findings, each cause ruled out before those that it mimics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...corrections.exposure.exposure_fit import TimeFit, fit_times
from ...model.findings import Finding
from ...model.sensor import Sensor
from ...model.sums import Sums, with_times
from ...model.work import Work
from ..instrument import Instrument
from ..job import Drawn, Job
from ..repeats import blocks_of
from ..sampling import Sample, spread
from .brightness import (
    GROSS,
    PLAIN,
    flicker_findings,
    keeps_fading,
    limits_of,
    repeat_findings,
    time_findings,
    unequal_exposures,
)
from .kind import disagreement, kind_finding, wrapping_finding
from .noise import noise_finding
from .pairs import Pair, between_exposures, within_exposure
from .patterns import Pattern, pattern_of
from .response import (
    bend_findings,
    black_finding,
    clipping_finding,
    dark_count_finding,
    level_finding,
    power_finding,
)
from .scatter import Scatter, among_frames, between
from .scene import scene_findings
from .transfer import Transfer

_TEXT = "Testing the frames"
_SCREENED_PATCHES = 128
"""Of each pair, for a first look at its noise: they fix a variance to about 2 %."""


class Misfit(NamedTuple):
    """How far the frames disagree, as a share of their flux. Noise hardly adds to that of whole patches."""

    pixels: float = 0.0
    patches: float = 0.0

    @classmethod
    def mean(cls, misfits: Sequence[tuple[float, float]]) -> "Misfit":
        return cls(*np.mean(misfits, axis=0).tolist()) if misfits else cls()


def diagnose(job: Job, drawn: Drawn, instrument: Instrument, work: Work) -> tuple[list[Finding], Misfit]:
    """What the residuals of one channel's sample show; with `auto`, also how far its frames disagree."""
    work.step(0, _TEXT)
    residuals = Residuals(job, drawn, instrument, work)
    findings = _one_of_each(residuals.findings(), job)
    return findings, residuals.misfit() if job.settings.auto else Misfit()


def _with_even_dark_rate(sensor: Sensor) -> Sensor:
    """A map's dark rate passes for light, unless the light changes: the model must then hold it."""
    maps = sensor.pixel_maps
    if maps is None or maps.dark_rate is None:
        return sensor
    return sensor.with_dark_rate(sensor.typical_pixel()[0].dark_rate)


class Residuals:
    """The comparisons within one sample. Each is made only when a finding turns on it."""

    def __init__(self, job: Job, drawn: Drawn, instrument: Instrument, work: Work) -> None:
        self.job, self.drawn, self.instrument, self.work = job, drawn, instrument, work
        self.sample = drawn.exposures
        self.sensor, self.sums = (
            instrument.model.cropped(self.sample.pixels),
            instrument.linear(self.sample.sums),
        )
        if any(s.exposure.light for s in self.sums):
            self.sensor = _with_even_dark_rate(self.sensor)
        self.encoded = instrument.response is not None
        self.resampled = self.encoded or job.settings.align
        self.limits = limits_of(self.sensor, self.sums, encoded=self.encoded)

    @cached_property
    def pairs(self) -> list[Pair]:
        return between_exposures(self.sensor, self.sample, self.sums)

    @cached_property
    def time_fit(self) -> TimeFit:
        return fit_times(self.sensor, self.sums, work=self.work.part(0.3, 0.3))

    @cached_property
    def frame_scatters(self) -> dict[int, tuple[Scatter, bool]]:
        """For each exposure that repeats, what `among_frames` gives."""
        if self.encoded:
            return dict.fromkeys(self.drawn.repeats, (Scatter.joined([]), False))
        return {
            number: among_frames(
                self._unbinned(sample),
                sample,
                with_times(sample.sums, [self.instrument.times_s[number]] * len(sample.sums)),
                max(self.limits.slight, self.limits.tolerance),
            )
            for number, sample in self.drawn.repeats.items()
        }

    @cached_property
    def repeats(self) -> list[list[Pair]]:
        """For each exposure whose frames are not plainly alike, its first against the later ones."""
        return [self._within(number) for number, (_, alike) in self.frame_scatters.items() if not alike]

    def _within(self, number: int) -> list[Pair]:
        sample = self.drawn.repeats[number]
        times = (self.instrument.times_s[number],) * len(sample.sums)
        blocks = replace(self.instrument, times_s=times).linear(sample.sums)
        return within_exposure(
            self._unbinned(sample), sample, number, blocks, blocks_of(self.job.stack)[number]
        )

    def _unbinned(self, sample: Sample) -> Sensor:
        """The sensor for repeats, which are sampled before they are binned."""
        return (self.instrument.model if self.job.binning == 1 else self.job.stack.sensor).cropped(
            sample.pixels
        )

    def frame_residuals(self) -> np.ndarray:
        """Those between the first and the last frames of each exposure, in units of the predicted noise."""
        pairs = [self._within(number)[-1] for number in self.drawn.repeats]
        return np.concatenate(
            [np.zeros(0), *(p.difference[p.lit] / np.sqrt(p.variance[p.lit]) for p in pairs)]
        )

    def misfit(self) -> Misfit:
        pairs = [*self.pairs, *(pair for group in self.repeats for pair in group)]
        return Misfit.mean([pair.misfit() for pair in pairs])

    def findings(self) -> list[Finding]:
        """The simplest account of the residuals."""
        if found := kind_finding(self.sensor, self.sums, self._thinned):
            return [found]
        if self.sensor.counts_photons and not self.repeats and (found := self._noise(None)) and found.alarm:
            return [found]
        patterns = self._patterns(self.pairs)
        findings = []
        if self.repeats or _worth_timing(self.pairs, self.limits.slight) or any(p.looked for p in patterns):
            findings = self._causes(patterns)
        # Whatever else is wrong widens the residuals too.
        if self.resampled or any(f.alarm or f.code in ("motion", "ghosts") for f in findings):
            return findings
        noise = self._noise(_SCREENED_PATCHES) and self._noise(None)
        return findings + ([noise] if noise else [])

    def _thinned(self, most: int) -> tuple[Sensor, Sums]:
        some = self.sample.take(spread(len(self.sample.places), most))
        return self.instrument.model.cropped(some.pixels), self.instrument.linear(some.sums)

    def _patterns(self, pairs: list[Pair]) -> list[Pattern]:
        self.work.step(0.3, _TEXT)
        return [pattern_of(p, tolerance=self.limits.tolerance, resampled=self.resampled) for p in pairs]

    def _noise(self, most: int | None) -> Finding | None:
        frames = Scatter.joined([scatter for scatter, _ in self.frame_scatters.values()])
        exposures = Scatter.joined(
            [] if self.sensor.counts_photons else [between(p, most) for p in self.pairs]
        )
        return noise_finding(self.job.sensor, frames, exposures, max(s.highest for s in self.sums))

    def _unequal(self, *, fading: bool) -> list[Finding]:
        job, limits = self.job, self.limits
        return [
            found for group in self.repeats for found in repeat_findings(job, group, limits, fading=fading)
        ]

    def _fading(self) -> bool:
        return len(self.sums) > 1 and keeps_fading(self.job, self.sums, self.time_fit, self.repeats)

    def _causes(self, patterns: list[Pattern]) -> list[Finding]:
        job, sensor, pairs, limits = self.job, self.sensor, self.pairs, self.limits
        unequal = self._unequal(fading=False)
        if any(f.code == "unequal-repeats" for f in unequal) and self._fading():
            unequal = self._unequal(fading=True)
        within = [pair for group in self.repeats for pair in group]
        if any(f.size > GROSS for f in unequal) and not any(p.rank_correlation() < 0.5 for p in within):
            # Such frames also upset the levels and the noise that everything else is judged by.
            return unequal
        if found := unequal_exposures(self.sums, pairs):
            return [found]
        looked = any(pattern.looked for pattern in patterns)
        if looked and (found := wrapping_finding(sensor, self.sums)):
            return [found]
        transfer = Transfer.of(pairs) if pairs and sensor.has_pedestal else None
        bent, timed = transfer and power_finding(sensor, transfer), []
        if looked and bent is None and (found := clipping_finding(sensor, job.sensor, pairs, still=False)):
            return [found]
        if bent is None and (found := black_finding(sensor, job.sensor, self.sums, pairs)):
            return [found]
        if found := dark_count_finding(sensor, patterns, pairs):
            return [found]
        unsure = sensor.wraps and any(pattern.odd.any() for pattern in patterns)
        if bent is None and (unsure or _worth_timing(pairs, limits.slight)):
            plain = transfer is not None and transfer.shows_times
            timed = list(time_findings(sensor, self.sums, pairs, self.time_fit, PLAIN if plain else limits))
            if timed and not sensor.signed:
                retimed = with_times(self.sums, self.time_fit.times_s)
                patterns = self._patterns(between_exposures(sensor, self.sample, retimed))
        # Counts are compared as they are, so a change of brightness would look like one of the scene.
        compared = [] if unequal and sensor.counts_photons else self.repeats
        every = patterns + self._patterns([pair for group in compared for pair in _some(group)])
        scene = list(scene_findings(job, every, self.work.part(0.4, 1), bent=bent is not None))
        curve = [bent] if bent else []
        flicker = list(flicker_findings(job, every)) if every and bent is None else []
        if any(f.alarm and not f.images for f in flicker) and all(f.code != "motion" for f in scene):
            return flicker
        if any(finding.code == "different-scenes" for finding in scene):
            return [other] if (other := disagreement(sensor, patterns)) else scene
        if any(finding.code == "motion" for finding in scene):
            # Edges that have moved spoil the ratios, though not those of the quantiles.
            large = np.log1p(GROSS) if any(f.alarm for f in scene) else 0
            sure = not large or any(abs(np.log(pair.slope)) > large for pair in (*pairs, *within))
            return [*scene, *curve, *(f for f in (*unequal, *timed) if sure and f.size > large)]
        if any(f.alarm and (f.code == "unequal-repeats" or f.fix) for f in unequal):
            return unequal
        if bent is not None:
            return [*scene, *unequal, *timed, *curve]
        if looked and (found := clipping_finding(sensor, job.sensor, pairs, still=True)):
            return [found]
        if transfer is not None:
            bends = [found] if (found := level_finding(sensor, job.sensor, transfer)) else []
        else:
            bends = (
                [] if any(f.alarm for f in scene) else list(bend_findings(sensor, patterns, limits.tolerance))
            )
        # A ratio that changes with the level is no fault of the times, unless a slope is far off as well.
        if any(f.alarm or transfer for f in bends) and not any(abs(np.log(pair.slope)) > 2 for pair in pairs):
            timed = []
        return [*scene, *unequal, *timed, *bends, *flicker]


def _some(pairs: list[Pair]) -> list[Pair]:
    """Of many repeats, the last, which has had most time to move, and the three that differ most."""
    if len(pairs) <= 4:
        return pairs

    def outliers(pair: Pair) -> int:
        return int(np.count_nonzero(pair.fair & (pair.difference**2 > 12 * pair.variance)))

    return [*sorted(pairs[:-1], key=outliers)[-3:], pairs[-1]]


def _worth_timing(pairs: list[Pair], least: float) -> bool:
    """Whether the quick ratios call for a careful fit."""
    for pair in pairs:
        if pair.error == np.inf:
            if pair.rescaled:
                return True
        elif abs(np.log(pair.ratio)) > max(0.7 * least, (2 if pair.rescaled else 3) * min(pair.error, 0.1)):
            return True
    return False


def _one_of_each(findings: list[Finding], job: Job) -> list[Finding]:
    """The worst of each cause, without a fix that is already in use."""
    worst: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda f: (f.alarm, f.size)):
        used = finding.fix and all(getattr(job.settings, name, None) is True for name in finding.fix)
        worst[finding.code] = replace(finding, fix=None) if used else finding
    return list(worst.values())
