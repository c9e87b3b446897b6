"""Findings on frames that are brighter or darker than they should be: times, drift and unequal repeats."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...corrections.exposure.count_ratios import FEWEST_PLANES
from ...corrections.exposure.exposure_fit import (
    SLIGHT,
    TimeFit,
    anchored,
    confirmed,
    contradiction_note,
    how_far_off,
    named,
    out_of_order,
    times_finding,
)
from ...model.findings import Finding
from ...model.sensor import Sensor
from ...model.sums import Sums, whole_numbers
from ..job import MOST_SEPARATE, Job
from .pairs import FEWEST, Pair
from .patterns import Pattern
from .wording import images_of, percent, these_frames

HARMFUL, GROSS = 0.07, 0.5
"""Frames or images that differ by the first share do harm. The second is no drift or bend."""
_HARMFUL_IN_ALL = 0.15
"""The same for a change from the first of many repeats to the last, of which the image is the mean."""
_HARMFUL_IMAGE = 0.045
"""The same between the ratios in two images of a series."""
_COARSE_DN = 1000
"""A camera with a smaller range has 8 bits or so."""
_MOST_FLICKER = 0.3
"""A lamp that is off by more than this share from one frame to the next does more than flicker."""
_AGREE = 0.012
"""Exposures whose factors lie this close agree, as far as shutters do."""


@dataclass(frozen=True)
class Limits:
    """How far exposures may disagree, as shares of the flux."""

    tolerance: float
    """What any two sound readings may differ by, beside their noise."""
    slight: float
    """The least step between neighbours in brightness that is worth a finding."""
    step: float
    span: float
    """The least that raises an alarm: in one step, and from the dimmest to the brightest."""


PLAIN = Limits(0.015, 0.01, 0.045, 0.055)
"""Where nothing but their times can be the cause."""


def limits_of(sensor: Sensor, sums: Sums, *, encoded: bool) -> Limits:
    """Real linear cameras bend a little, and a few counts are biased."""
    if encoded:
        # Pictures are sharpened and compressed, and their curve is only fitted.
        return Limits(0.1, 0.08, 0.15, 0.35)
    if sensor.counts_photons:
        return Limits(0.04, 0.03, 0.06, 0.1)
    if sensor.wraps:
        return Limits(0.01, 0.012, 0.03, 0.06)
    if sensor.range_dn < _COARSE_DN and whole_numbers(sums):
        # At 8 bits, half a step of the black level is several per cent of a dim exposure.
        return Limits(0.03, 0.025, 0.085, 0.25)
    return Limits(0.015, 0.01, 0.05, 0.08)


def time_findings(
    sensor: Sensor, sums: Sums, pairs: list[Pair], fit: TimeFit, limits: Limits
) -> Iterator[Finding]:
    """One factor for each exposure."""
    order = [pairs[0].dim.exposure, *(pair.bright.exposure for pair in pairs)]
    factors = np.log(np.divide(fit.times_s, [s.exposure.seconds for s in sums]))
    errors = np.minimum(np.array(fit.errors)[order[1:]], np.array(fit.errors)[order[:-1]])
    if sensor.has_pedestal:
        # The quick ratios' errors include what a slightly wrong black level does.
        errors = np.maximum(errors, [pair.error / 2 if pair.error < np.inf else 0 for pair in pairs])
    steps = np.diff(factors[order])
    clear = np.where(np.abs(steps) > 4 * errors, np.abs(steps), 0)
    if sensor.has_pedestal:
        clear *= [_shows_step(pair, step) for pair, step in zip(pairs, steps, strict=True)]
    span = np.ptp(np.cumsum([0, *(steps * (clear > 0))]))
    if clear.max() <= np.log1p(limits.slight) or not confirmed(sensor, sums, fit):
        darker = (out_of_order(sensor, sums, dim, bright) for dim, bright in fit.unmeasured)
        yield from [finding for finding in (*darker, *_unfitted(sums, pairs, fit, limits)) if finding][:1]
        return
    beyond_doubt = np.where(clear > 0, clear - 2 * errors, 0).max()
    harmful = beyond_doubt > np.log1p(limits.step) or span - clear.max() + beyond_doubt > np.log1p(
        limits.span
    )
    agree = max(_AGREE, limits.slight / 2, 3 * float(np.median(errors)))
    shown = not fit.unmeasured or np.count_nonzero(clear) > 1
    if shown and (drift := _drift(sums, factors, agree, harmful)) is not None:
        yield drift
    elif not fit.unmeasured and len(sums) > 2:
        found = contradiction_note(sums, fit.times_s, alarm=harmful)
        stated = [s.exposure for s in sums]
        repeated = all(stated.count(stated[number]) > 1 for number in found.exposures)
        yield replace(found, code="unequal-repeats") if repeated else found
    else:
        # Without a third exposure to side with one of them, only the pair can be blamed.
        dim, bright = order[(worst := int(clear.argmax()))], order[worst + 1]
        said = sums[bright].exposure.seconds / sums[dim].exposure.seconds
        seen = f"looks {said * np.exp(steps[worst]):.3g} times as long as {named(sums, dim)}, not {said:.3g}"
        size = float(np.expm1(clear.max()))
        yield times_finding(f"{named(sums, bright)} {seen}", sorted((dim, bright)), size, alarm=harmful)


def _unfitted(sums: Sums, pairs: list[Pair], fit: TimeFit, limits: Limits) -> Iterator[Finding]:
    """Counts that plainly contradict a ratio, although the fit could not settle on another."""
    for pair in pairs:
        off = abs(np.log(pair.ratio))
        unmeasured = (pair.dim.exposure, pair.bright.exposure) in fit.unmeasured
        if unmeasured and not pair.rescaled and off > np.log1p(limits.span) + 6 * pair.error:
            seen = (
                f"{named(sums, pair.bright.exposure)} is too {'bright' if pair.ratio > 1 else 'dark'} beside "
                f"{named(sums, pair.dim.exposure)}, by roughly {percent(np.expm1(off))}"
            )
            yield times_finding(seen, pair.exposures, float(np.expm1(off)))


def _shows_step(pair: Pair, step: float) -> bool:
    """Whether a camera's pair has the light to tell a fitted step from an error of its offsets."""
    if abs(np.log(pair.ratio)) > np.log(10):
        return True
    level = pair.level[pair.lit].astype(float)
    if level.size < FEWEST or (pair.error < np.inf and abs(np.log(pair.ratio)) < abs(step) / 3):
        return False
    return bool(abs(step) > pair.offset / np.percentile(level, 95))


def unequal_exposures(sums: Sums, pairs: list[Pair]) -> Finding | None:
    """Exposures with equal settings cannot show their black level, so far apart they are judged by slopes."""
    if not pairs or not pairs[0].sensor.has_pedestal or len({s.exposure for s in sums}) > 1:
        return None
    if max(pair.ratio for pair in pairs) < 1 + HARMFUL or len(pairs) != len(sums) - 1:
        return None
    slopes = [pair.slope if pair.slope > 0 else pair.ratio for pair in pairs]
    if max(slopes) < 1 + GROSS or any(pair.rank_correlation() < 0.5 for pair in pairs[:1]):
        return None
    times = np.ones(len(sums))
    times[[pair.bright.exposure for pair in pairs]] = np.cumprod(slopes)
    found = contradiction_note(sums, anchored(times.tolist(), [s.exposure.seconds for s in sums]))
    return replace(found, code="unequal-repeats")


def _drift(sums: Sums, factors: np.ndarray, agree: float, harmful: bool) -> Finding | None:
    """Factors that follow the order of capture, or that scatter with no one time to blame."""
    if len(sums) < 3 or np.ptp(factors) > -np.log(1 - 0.75):
        return None
    one_wrong = min(np.ptp(np.delete(factors, number)) for number in range(len(sums)))
    seconds = np.array([s.exposure.seconds * s.exposure.frames for s in sums])
    courses = []
    for way in (1, -1):
        # A dye fades with the light that it has had, and a lamp with time.
        dose = (np.cumsum(seconds[::way]) - seconds[::way] / 2)[::way]
        for course in (dose, way * np.arange(len(sums))):
            slope, start = np.polyfit(course, factors, 1)
            courses += [np.ptp(factors - start - slope * course)] if slope < 0 else []
    steps = np.diff(factors)
    steady = (steps < agree / 2).all() or (steps > -agree / 2).all()
    lost = -np.expm1(-np.ptp(factors))
    if (
        (min(courses, default=np.inf) < one_wrong or one_wrong > agree)
        and steady
        and np.abs(steps).max() < 0.7
    ):
        first, last = (0, len(sums) - 1)[:: 1 if factors[0] > factors[-1] else -1]
        message = (
            f"The light fades from one exposure to the next: {named(sums, last)} is {percent(lost)} darker "
            "than "
            f"its time says, beside {named(sums, first)}. Bleaching or a lamp does this, or wrong times; "
            "scale "
            "each exposure to the brightness at the start (fit_drift)."
        )
        blamed = np.flatnonzero(factors < factors[first] - np.log1p(SLIGHT))
        return Finding("drift", message, harmful, fix={"fit_drift": True}, exposures=tuple(blamed), size=lost)
    if one_wrong > 2 * agree and np.abs(factors - np.median(factors)).max() < np.log1p(_MOST_FLICKER):
        worst = int(np.abs(factors).argmax())
        message = (
            f"The exposures differ from their times by up to {percent(lost)}, some brighter and some darker. "
            f"{how_far_off(sums[worst].exposure, np.exp(factors[worst]))} A flickering lamp does this, or an "
            "inexact shutter; fit the times from the pixels (fit_exposures)."
        )
        return Finding("drift", message, harmful, fix={"fit_exposures": True}, size=lost)
    return None


def _frame_factors(job: Job, pairs: list[Pair]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of each frame's brightness over the first's, and each pair's log ratio with its error."""
    first = min(
        reading.frames.start for pair in pairs for reading in (pair.dim, pair.bright) if reading.frames
    )
    forward = np.array([pair.dim.frames is not None and pair.dim.frames.start == first for pair in pairs])
    ratios, errors = np.array([(pair.ratio, pair.error) for pair in pairs]).T
    logs = np.log(ratios)
    if job.sensor.has_pedestal and np.abs(logs).max() > np.log1p(HARMFUL):
        # Repeats cannot show the black level, which the slope does without.
        logs = np.array(
            [np.log(pair.slope) if pair.slope > 0 else log for pair, log in zip(pairs, logs, strict=True)]
        )
    errors = np.where(np.isinf(errors) & (logs > np.log1p(GROSS)), 0, errors)
    return np.array([0, *(np.where(forward, logs, -logs)[np.isfinite(errors)])]), logs, errors


def keeps_fading(job: Job, sums: Sums, fit: TimeFit, repeats: list[list[Pair]]) -> bool:
    """Whether the light only falls, frame by frame through all exposures, and more than once."""
    within = {pairs[0].dim.exposure: _frame_factors(job, pairs)[0] for pairs in repeats}
    course = []
    for number, (s, time_s) in enumerate(zip(sums, fit.times_s, strict=True)):
        own = within.get(number, np.zeros(1))
        course += list(own + np.log(time_s / s.exposure.seconds / np.exp(own).mean()))
    steps = np.diff(course)
    return bool(
        steps.min(initial=0) > -GROSS and steps.max(initial=0) < SLIGHT and np.sum(steps < -SLIGHT) > 1
    )


def repeat_findings(job: Job, pairs: list[Pair], limits: Limits, *, fading: bool) -> Iterator[Finding]:
    """One factor for each frame, or block of frames, of one exposure. The whole bracket may be `fading`."""
    factors, logs, errors = _frame_factors(job, pairs)
    if not (np.abs(logs) > np.log1p(max(limits.slight, SLIGHT)) + 4 * errors).any():
        return
    steps, span = np.diff(factors), float(np.ptp(factors))
    frames, sensor = job.stack.shape[-3], job.sensor
    apart = frames <= MOST_SEPARATE and sensor.jots == 1 and (frames >= FEWEST_PLANES or not sensor.one_bit)
    exposures, worst = pairs[0].exposures, pairs[int(np.argmax(np.abs(logs) * np.isfinite(errors)))]
    gradual = len(steps) > 2 and np.abs(steps).max() < 0.6 * span and abs(factors[-1]) > 0.8 * span
    fix: dict[str, Any] | None
    if fading or (gradual and span < 1.4 and (np.abs(steps).max() < np.log(1.25) or not apart)):
        change = float(np.expm1(factors[-1]))
        fix = {"split_repeats": True, "fit_drift": True} if apart and change < 0 else None
        advice = "Scale each to the brightness at the start (split_repeats, fit_drift)."
        message = (
            f"The light {'fades' if change < 0 else 'grows'} by {percent(abs(change))} from the first frame "
            "of "
            f"exposure {exposures[0] + 1} to its last. {advice if fix else 'The image is their mean.'}"
        )
        harmful = span > (HARMFUL if len(job.stack.exposures) > 1 else _HARMFUL_IN_ALL)
        yield Finding("drift", message, harmful, fix=fix, exposures=exposures, size=abs(change))
        return
    fix = {"split_repeats": True, "fit_exposures": True} if apart else None
    flickers = (
        len(steps) > 3 and np.median(np.abs(steps)) > 0.15 * span and span < 2 * np.log1p(_MOST_FLICKER)
    )
    by = f"{np.exp(span):.3g} times" if span > 0.6 else percent(np.expm1(span))
    if flickers:
        message = (
            f"The light flickers: the frames of exposure {exposures[0] + 1} differ in brightness by up to "
            f"{by}. "
            "The image is their mean"
            + ("; fit each by itself (split_repeats, fit_exposures)." if fix else ".")
        )
    else:
        message = (
            f"Frames with the same stated settings are no repeats: {these_frames(job, worst)} differ in "
            f"brightness by {by}. Give each its own time"
            + (", or fit them from the pixels (split_repeats, fit_exposures)." if fix else ".")
        )
    code, harmful = ("drift", span > _HARMFUL_IN_ALL) if flickers else ("unequal-repeats", span > HARMFUL)
    yield Finding(code, message, harmful, fix=fix, exposures=exposures, size=float(np.expm1(span)))


def flicker_findings(job: Job, patterns: list[Pattern]) -> Iterator[Finding]:
    """Factors that differ from row to row, or from image to image of a series."""
    banded = max(patterns, key=lambda pattern: pattern.banding)
    if banded.banding > SLIGHT:
        message = (
            f"Bands of rows differ in brightness by about {percent(banded.banding)} between "
            f"{these_frames(job, banded.pair)}. A lamp that flickers under a rolling shutter does this: use "
            "times that are whole periods of the mains, or a steady lamp."
        )
        exposures = {e for p in patterns if p.banding > banded.banding / 2 for e in p.pair.exposures}
        harmful = banded.banding > HARMFUL / 2
        yield Finding("drift", message, harmful, exposures=tuple(sorted(exposures)), size=banded.banding)
    # Where few images are lit, the ratio that they are held to lies between them.
    spans = [(np.ptp([0, *p.image_factors.values()]), p) for p in patterns]
    off = [
        (span, image, p.pair)
        for span, p in spans
        for image, share in p.image_factors.items()
        if span > _HARMFUL_IMAGE and abs(share) > span / 3
    ]
    if off:
        size, _, pair = max(off, key=lambda each: each[0])
        images = images_of(job, {image for _, image, _ in off})
        message = (
            f"In {len(images)} of the images, the ratio of {these_frames(job, pair)} differs from that in "
            "the "
            f"others, by up to {percent(size)}. The light changed, or their times did: reconstruct those "
            "images "
            "by themselves, with fitted times."
        )
        yield Finding("drift", message, True, exposures=pair.exposures, images=images, size=size)
