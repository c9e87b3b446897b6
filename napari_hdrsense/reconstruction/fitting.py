"""Fit the instrument once for a stack, test the fit, and mend what the test finds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..corrections.exposure.exposure_fit import SLIGHT
from ..model.errors import HdrSenseError, naming
from ..model.findings import CODES, Finding, worst_first
from ..model.frames import Index
from ..model.work import Work
from .diagnosis import Misfit, diagnose
from .image import Channels
from .instrument import Instrument, fit_instrument
from .job import Drawn, Group, Job

Sampler = Callable[[Job, Work], dict[int, Drawn]]
"""Reads the sample of each channel."""

_FITTED_PATCHES = 1024
"""The fit of a series takes no more patches than about one image gives; the test takes all."""
_THREADED_BYTES = 2**22
"""Sampling smaller images in memory is mostly Python's work, at which threads hinder each other."""
_MOST_FIXES = 5
_WORTH_MENDING = {"time": SLIGHT, "noise": 0.3}
"""By topic, the size from which a finding that is no alarm is mended too. For read noise, that is 2.3 dB."""
_SMALLER = 0.6
"""A fix must bring its finding down to this share of its size, or make it harmless."""
_NO_WORSE = 1.05
"""And it may raise the disagreement between the frames by no more than chance would."""
_CLOSER = 0.8
"""A fall of that disagreement to this share is more than the smoothing by resampling gives."""
_SETTLED = 0.5
"""Where there is no alarm, whole patches' disagreement must fall to this share. A real CCD's fell to 0.65."""
_DIMMER = 6
"""A reference is dim if the best exposed is over this many times as long."""
_ALONE = Work(threads=1)


@dataclass(frozen=True)
class Fit:
    """A job with each channel's instrument, and what the test of their residuals found in each.

    `job` has any fixes applied.
    """

    job: Job
    instruments: dict[int, Instrument]
    findings: dict[int, list[Finding]]
    misfit: Misfit

    def instrument_of(self, index: Index, channels: Channels | None = None) -> Instrument:
        """The instrument at one image's own times. Its sums may show clipping that the sample did not."""
        job, channel = self.job, self.job.channel_of(index)
        instrument = self.instruments[channel]
        factor = job.time_factor(index) / job.time_factor(job.sampled[channel][0])
        if factor != 1:
            instrument = instrument.slower(factor)
        if channels is None or not instrument.may_clip(channels):
            return instrument
        sample = job.lattice.sample(channels, job.number_of(index), job.whole, job.sensor.jots)
        return instrument.with_clipping_of(sample)


def read_sample(job: Job, work: Work) -> dict[int, Drawn]:
    """The `Sampler` for this machine."""
    if job.in_place:
        return {
            c: job.sample_in_place(each, work.nth(c, len(job.sampled))) for c, each in job.sampled.items()
        }
    groups = job.groups([index for each in job.sampled.values() for index in each])

    def sample(group: Group, share: Work = _ALONE) -> Drawn:
        return job.sums_and_sample(group[0], share, *group[1:])[1]

    if len(groups) == 1 or job.settings.align:
        drawn = [sample(group, work.nth(n, len(groups))) for n, group in enumerate(groups)]
    else:
        if not job.stack.lazy and job.image_bytes * max(map(len, groups)) < _THREADED_BYTES:
            work = replace(work, threads=1)
        drawn = list(work.map(sample, groups, "Sampling"))
    channels = [job.channel_of(group[0]) for group in groups]
    return {
        channel: Drawn.joined([each for c, each in zip(channels, drawn, strict=True) if c == channel])
        for channel in job.sampled
    }


def fit_stack(job: Job, work: Work, sampler: Sampler = read_sample) -> Fit:
    """Fit and test. With `auto`, try the fix of each finding, and keep those that improve the residuals."""
    with naming(job.stack.name):
        share = 0.4 if job.settings.auto else 1
        fit = _fit(job, work.part(0, share), sampler)
        if (better_summed := resummed(fit)) is not None:
            fit = _fit(better_summed, work.part(share, share), sampler)
        tried: list[dict[str, object]] = []
        mended: dict[int, list[Finding]] = {channel: [] for channel in fit.findings}
        while job.settings.auto and len(tried) < _MOST_FIXES and (finding := _next(fit, tried)) is not None:
            assert finding.fix is not None
            trying = work.part(1 - (1 - share) / 2 ** len(tried), 1 - (1 - share) / 2 ** (len(tried) + 1))
            tried.append(finding.fix)
            try:
                better = _fit_fixed(fit.job, finding.fix, trying, sampler)
            except HdrSenseError:
                continue
            if _improves(fit, better, finding):
                for channel, done in mended.items():
                    done += [f for f in _all(fit, channel) if f.fix == finding.fix]
                fit = better
        if job.settings.auto and (aligned := _as_one_scene(fit, work.part(1, 1), sampler)) is not None:
            fit = aligned
    findings = {
        c: _together([_as_mended(f, fit.instruments[c]) for f in mended[c]], left, tried)
        for c, left in fit.findings.items()
    }
    instruments = {c: _with_ghosts_last(each, mended[c]) for c, each in fit.instruments.items()}
    return replace(fit, instruments=instruments, findings=findings)


def resummed(fit: Fit) -> Job | None:
    """The job with its frames added up as the fitted figures call for, if that is another way."""
    job = fit.job
    fix = job.sensor.summing_fix([each.sensor for each in fit.instruments.values()])
    return job.changed(fix) if fix and job.binning == 1 and not job.settings.align else None


def _fit_fixed(job: Job, fix: dict[str, Any], work: Work, sampler: Sampler) -> Fit:
    """A dim reference places a shift well, but shows too little of a scene that bends."""
    fit, quiet = _fit(job.changed(fix), work, sampler), work.part(1, 1)
    if fix.keys() != {"align", "reference"}:
        return fit
    times_s = next(iter(fit.instruments.values())).times_s
    dim = _DIMMER * times_s[fit.job.reference(quiet)] < times_s[job.reference(quiet)]
    bends = dim and "flow" in fit.job.sums(job.middle, quiet).report
    return _fit(job.changed({"align": True}), quiet, sampler) if bends else fit


def _as_one_scene(fit: Fit, work: Work, sampler: Sampler) -> Fit | None:
    """Frames that bend or zoom far look like other scenes. They are one if alignment leaves no alarm."""
    if fit.job.settings.align or not any(f.code == "different-scenes" for f in _open(fit)):
        return None
    try:
        after = _fit(fit.job.changed({"align": True}), work, sampler)
    except HdrSenseError:
        return None
    left = [f for channel in after.findings for f in _all(after, channel) if f.alarm or f.code == "ghosts"]
    return after if not left and after.misfit.pixels < _SETTLED * fit.misfit.pixels else None


def _fit(job: Job, work: Work, sampler: Sampler) -> Fit:
    drawn = sampler(job, work.part(0, 0.8))
    return tested(untested_fit(job, drawn, work.part(0.8, 0.9)), drawn, work.part(0.9, 1))


def untested_fit(job: Job, drawn: dict[int, Drawn], work: Work) -> Fit:
    """Each channel's instrument, which is all that the merge needs."""
    most = _FITTED_PATCHES * (3 if job.settings.fits_times or job.sensor.encoded else 1)
    instruments = {
        channel: fit_instrument(
            sample.exposures.thinned(most), job.sensor, job.settings, work.nth(done, len(drawn))
        )
        for done, (channel, sample) in enumerate(drawn.items())
    }
    return Fit(job, instruments, {channel: [] for channel in drawn}, Misfit())


def tested(fit: Fit, drawn: dict[int, Drawn], work: Work) -> Fit:
    """The same fit with what its residuals show."""
    findings, misfits = {}, []
    for done, (channel, sample) in enumerate(drawn.items()):
        share = work.nth(done, len(drawn))
        findings[channel], misfit = diagnose(fit.job, sample, fit.instruments[channel], share)
        misfits.append(misfit)
    return replace(fit, findings=findings, misfit=Misfit.mean(misfits))


def _open(fit: Fit) -> list[Finding]:
    return [finding for channel in fit.findings for finding in _all(fit, channel) if not finding.fixed]


def _all(fit: Fit, channel: int) -> list[Finding]:
    """What the fit of the instrument found, and what its test did."""
    return worst_first([*fit.instruments[channel].warnings, *fit.findings[channel]])


def _next(fit: Fit, tried: list[dict[str, object]]) -> Finding | None:
    """The alarm to mend first; then times or noise that are plainly off, as real cameras' may be."""
    open_ = [f for f in _open(fit) if f.alarm or f.size > _WORTH_MENDING.get(f.topic, np.inf)]
    fixable = [f for f in open_ if f.fix is not None and f.fix not in tried]
    return min(fixable, key=lambda finding: (not finding.alarm, CODES.index(finding.code)), default=None)


def _improves(before: Fit, after: Fit, finding: Finding) -> bool:
    if finding.code == "noise" and not any(f.alarm for f in _open(after)):
        # The right figures may well say that the frames are noisier, as a share of their flux.
        return finding.alarm or all(f.size < finding.size for f in _open(after) if f.code == "noise")
    if not finding.alarm:
        # Only a fix that leaves nothing to explain shows that the cause was this one.
        settled = all(f.topic == "noise" and not f.alarm for f in _open(after))
        return settled and after.misfit.patches < _SETTLED * before.misfit.patches
    left = [f.size for f in _open(after) if f.code == finding.code and f.alarm]
    smaller = max(left, default=0) <= _SMALLER * finding.size
    if finding.topic == "time" and "split_repeats" in (finding.fix or {}):
        # Single frames are too noisy to compare with the blocks before. Their times must show the fault.
        return smaller and _retimed(after) > np.log1p(finding.size) / 3
    # Alignment is worth keeping even where parallax leaves some motion.
    closer = finding.code == "motion" and after.misfit.pixels < _CLOSER * before.misfit.pixels
    # Where noise is most of the pixels' disagreement, that of patches tells more.
    settled = after.misfit.patches < _SETTLED * before.misfit.patches
    return closer or (smaller and (settled or after.misfit.pixels <= _NO_WORSE * before.misfit.pixels))


def _retimed(fit: Fit) -> float:
    """The log of the largest factor by which a ratio of times was changed."""
    stated = [exposure.seconds if exposure.time_s else 1.0 for exposure in fit.job.stack.exposures]
    return max(float(np.ptp(np.log(np.divide(each.times_s, stated)))) for each in fit.instruments.values())


def _with_ghosts_last(instrument: Instrument, mended: list[Finding]) -> Instrument:
    """An exposure that the others outvoted must not be what any of them is judged by."""
    outvoted = [f.exposures for f in mended if f.code == "ghosts" and len(f.exposures) == 1]
    if (test := instrument.ghost_test) is None or not outvoted:
        return instrument
    order = sorted(test.order[1:], key=lambda number: (number,) in outvoted)
    return replace(instrument, ghost_test=replace(test, order=(test.order[0], *order)))


def _as_mended(finding: Finding, instrument: Instrument) -> Finding:
    """Its first sentence says what was found; the advice after it has been followed."""
    found = finding.message.split(". ")[0].removesuffix(".")
    if finding.code == "non-linear" and (curve := instrument.response) is not None and curve.fitted:
        found = f"The readings are not linear: they follow a curve with a gamma of about {curve.gamma:.2f}"
        finding = replace(finding, size=abs(curve.gamma - 1))
    return replace(finding, message=f"{found}. {_done(finding)}", alarm=False, fixed=True)


def _done(finding: Finding) -> str:
    fix = finding.fix or {}
    steps = {
        "align": "the frames were aligned",
        "deghost": "the readings that disagree were dropped",
        "fit_drift": "each exposure was scaled to the brightness at the start",
        "fit_exposures": "the times were fitted from the pixels",
        "linear": "a response curve was fitted and undone",
    }
    done = next(
        (step for name, step in steps.items() if name in fix), "the figures were taken from the pixels"
    )
    return f"To mend that, {done}."


def _together(mended: list[Finding], left: list[Finding], tried: list[dict[str, object]]) -> list[Finding]:
    """What was mended, each cause once, and what is left. A fix that did not help is not offered again."""
    codes = {finding.code for finding in mended}
    return mended + [
        replace(
            f, fix=None, message=f"{f.message.split('. ')[0].removesuffix('.')}. Mending it did not help."
        )
        if f.alarm and f.fix in tried
        else f
        for f in left
        if not (f.fixed and f.code in codes)
    ]
