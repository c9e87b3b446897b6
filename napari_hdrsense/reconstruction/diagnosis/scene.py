"""Findings on frames that do not show the same thing: motion, ghosts and different scenes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...corrections.readings import best_exposed
from ...model.findings import Finding
from ...model.sums import Sums, by_time
from ...model.work import Work
from ..job import MOST_SEPARATE, Job
from ..sampling import EVEN, IMAGE, LEFT, TOP
from .pairs import FEWEST, compared, patch_sums
from .patterns import Pattern
from .readings import Reading
from .wording import images_of, percent, these_frames

_LEAST_SHIFT_PX = 0.15
"""Less is within what alignment leaves."""
_HARMFUL_STEPS = 1.8
"""What the motion from the first exposure to the last changes, in units of the noise."""
_SOFTER, _OF_MISMATCH, _FOCUS_SHIFT_PX = 1.15, 0.1, 6
"""Frames are focused differently if their fine detail differs by this factor, which is this share of their
mismatch and of the places that show anything; motion gives 1.08 and 0.03.
Registration then finds false shifts of up to so many pixels."""
_ALIKE = 0.7
"""Pictures that correlate less once registered were matched by chance."""
_WIDESPREAD = 0.35
"""Frames that disagree in this share of the patches that show anything do not show one scene."""
_MOST_DROPPED = 0.25
"""Ghosts in more than this share of an image leave it patchy, even once they are dropped."""
_WITNESS_TOLERANCE = 0.03
"""The share by which exposures two steps apart may differ where nothing changed."""
_MOST_REGISTERED_BYTES, _MATCHED = 2**30, 768
"""To bound the time: the largest image that is registered, and the side of a wrapped one's part that is."""


def scene_findings(job: Job, patterns: list[Pattern], work: Work, *, bent: bool) -> Iterator[Finding]:
    """The simplest cause of what the patterns leave. A `bent` response leaves only motion to be told."""
    as_read = not (job.settings.align or job.sensor.encoded)
    changed = [
        p for p in patterns if _changed(p) or _follows_gradient(p) or p.stirred or (as_read and _creeps(p))
    ]
    if not changed:
        return
    job = _as_merged(job, work)
    worst = max(
        changed, key=lambda pattern: (_share(pattern), pattern.along_gradient, pattern.pair.lit.sum())
    )
    shift_px = 0.0 if job.settings.align else _rigid_shift_px(job, worst, work)
    odd = [pattern for pattern in changed if _changed(pattern)]
    widespread = any(map(_widespread, odd))
    if as_read and not bent and shift_px < _FOCUS_SHIFT_PX and (found := _refocused(job, odd)):
        yield found
        return
    # Small motion spoils only edges, and the gradient explains them.
    left = [p for p in odd if np.count_nonzero(p.odd & ~p.moving) > np.count_nonzero(p.odd) / 2]
    left = [p for p in left if not (as_read and _creeps(p))]
    slight = _follows_gradient(worst) and worst.gradient_share > 0.3 and worst.correlation > 0.1
    # One thing that moves can lead the registration, but leaves the rest of the picture as it was.
    everywhere = not odd or any(map(_scattered, changed)) or _telling_share(worst) > _WIDESPREAD
    follows = any(_follows_gradient(pattern) or pattern.stirred for pattern in changed)
    rigid = everywhere and (shift_px > 1.5 or (follows and shift_px > _LEAST_SHIFT_PX))
    if left and shift_px < 0.4 and (job.sensor.encoded or not any(map(_scattered, left))):
        # So slight a shift must not hide something that passed by.
        rigid = False
    creeps = as_read and any(map(_creeps, changed))
    rigid |= as_read and shift_px > 0 and all(map(_at_edges, odd or [worst]))
    if rigid or (not left and not bent and (creeps or (slight and (widespread or not odd)))):
        yield _motion(job, patterns, changed, worst, shift_px or worst.shift_px)
    elif bent or not odd:
        return
    elif widespread and not job.settings.align:
        yield _different_scenes(job, odd, max(filter(_widespread, odd), key=_share))
    elif not _rolled_over(patterns[0], odd):
        yield _ghosts(job, patterns, odd)


def _changed(pattern: Pattern) -> bool:
    """One odd patch counts only in a sparse sample, where it stands for a large area."""
    places = pattern.pair.sample.places
    return int(pattern.odd.sum()) >= (1 if not places[:, EVEN].all() else 2)


def _follows_gradient(pattern: Pattern) -> bool:
    moving = int(pattern.moving.sum()) >= 3
    return moving and pattern.shift_px > _LEAST_SHIFT_PX and pattern.along_gradient > 0.15


def _creeps(pattern: Pattern) -> bool:
    """A shift of any size that is nearly all there is to explain. Such steps add up over a bracket."""
    plain = pattern.gradient_share > 0.8 and pattern.along_gradient > 0.3
    return plain and int(pattern.moving.sum()) >= 3 and _scattered(pattern)


def _at_edges(pattern: Pattern) -> bool:
    """Whether a slight shift explains most of it. Smooth flanks then disagree as if by a factor."""
    return pattern.gradient_share > 0.55 and bool(pattern.moving.any())


def _share(pattern: Pattern) -> float:
    """Of the area of the images that have any, the part that disagrees."""
    places = pattern.pair.sample.places
    among = (places[:, EVEN] == 1) & np.isin(places[:, IMAGE], places[pattern.odd, IMAGE])
    return max(np.count_nonzero(pattern.odd & among), 0.5 * pattern.odd.any()) / max(among.sum(), 1)


def _telling_share(pattern: Pattern) -> float:
    """Of the patches that show anything, in the images that have any that disagree, those that do."""
    images = pattern.pair.sample.places[:, IMAGE]
    among = pattern.telling & np.isin(images, images[pattern.odd])
    return int(pattern.odd.sum()) / max(int(among.sum()), 1)


def _scattered(pattern: Pattern) -> bool:
    """Whether the patches that changed lie about as far apart as all that show anything."""
    places = pattern.pair.sample.places[:, [TOP, LEFT]]
    changed = pattern.odd | pattern.moving
    shown = places[pattern.telling | changed].var(axis=0).sum() if changed.any() else np.inf
    return bool(np.count_nonzero(changed) > 2 and places[changed].var(axis=0).sum() > 0.35 * shown)


def _widespread(pattern: Pattern) -> bool:
    places = pattern.pair.sample.places[:, [TOP, LEFT]]
    odd = places[pattern.odd]
    if len(odd) <= 8 or odd.var(axis=0).sum() <= 0.35 * places.var(axis=0).sum():
        return False
    # Few counts, or wrapped readings, let only some of the patches disagree.
    share = _telling_share(pattern)
    return share > _WIDESPREAD or (share > _WIDESPREAD / 4 and pattern.pair.rank_correlation() < 0.2)


def _rigid_shift_px(job: Job, pattern: Pattern, work: Work) -> float:
    """How far the picture moved as a whole between the two readings, in the image where they differ most."""
    from ...corrections.motion.registration import Motion, Picture, register_exposures
    from ..alignment import obstacle, picture_of

    pair = pattern.pair
    flagged = pattern.odd | pattern.moving | (pattern.stirred and not pattern.odd.any())
    image = job.frames_at(job.indices[np.bincount(pair.sample.places[flagged, IMAGE]).argmax()])
    quiet, sensor = work.part(0, 0), job.stack.sensor
    if job.image_bytes > _MOST_REGISTERED_BYTES:
        return 0.0
    if (period := sensor.summing().period) is not None and not pair.repeats:
        return _wrapped_shift_px(image.sums(quiet)[0], period)
    if obstacle(image) is not None:
        return 0.0

    def picture(reading: Reading) -> Picture:
        exposure = image.stack.exposures[reading.exposure]
        if reading.frames is None:
            return picture_of(sensor, tuple(sums[reading.exposure] for sums in channels))
        return picture_of(
            sensor, tuple(image.block(p, reading.frames, exposure, quiet) for p in image.planes)
        )

    channels = [] if pair.repeats else image.sums(quiet)
    fixed, moving = picture(pair.bright), picture(pair.dim)
    motion = register_exposures(fixed, moving, work, dimmer=True) or Motion()
    farthest = abs(motion.shift) + abs(motion.angle) * abs(fixed.origin)
    if farthest > _FOCUS_SHIFT_PX and _likeness(fixed.values, moving.moved_back(motion, order=0)) < _ALIKE:
        return 0.0
    return farthest / sensor.jots if farthest > 4 * motion.error else 0.0


def _likeness(bright: np.ndarray, dim: np.ndarray) -> float:
    """The correlation of two pictures in blocks, the dim one with the other's histogram."""
    side = max(min(bright.shape) // 64, min(4, *bright.shape))
    down, across = (size // side for size in bright.shape)
    x, y = (
        each[: down * side, : across * side].reshape(down, side, across, side).mean(axis=(1, 3))
        for each in (dim, bright)
    )
    x, y = (each[np.isfinite(x + y)] for each in (x, y))
    if y.size < FEWEST or not np.ptp(y):
        return 0.0
    y = np.sqrt(y - y.min())
    return float(np.corrcoef(np.sort(y), y[np.argsort(x)])[0, 1])


def _wrapped_shift_px(sums: Sums, period: int) -> float:
    """Wrapped readings are phases. Each exposure's are matched with those that the shortest predicts."""
    from scipy.fft import fft2, ifft2

    middle = tuple(
        slice(max(size - _MATCHED, 0) // 2, (size + _MATCHED) // 2) for size in sums[0].total.shape
    )
    first, *later = (s.mapped(lambda values: values[middle]) for s in by_time(sums))
    for s in later:
        expected = first.mean * s.exposure.seconds / first.exposure.seconds
        phases = [np.exp(2j * np.pi / period * values).astype(np.complex64) for values in (s.mean, expected)]
        spectra = [fft2(phase - phase.mean()) for phase in phases]
        product = spectra[0] * spectra[1].conj()
        match = ifft2(product / np.sqrt(np.abs(product) + 1e-20)).real
        peak = np.array(np.unravel_index(match.argmax(), match.shape))
        if peak.any() and match.max() > 10 * match.std():
            return float(np.hypot(*np.minimum(peak, match.shape - peak)))
    return 0.0


def _best_exposed(job: Job, sums: Sums, but: int | None = None) -> int:
    others = [number for number in range(len(sums)) if number != but]
    return others[best_exposed(job.sensor, tuple(sums[number] for number in others))]


def _reference(job: Job, patterns: list[Pattern], changed: list[Pattern]) -> dict[str, int]:
    """The exposure to align to, so that the image stays where most exposures, or else the first, saw it."""
    between = [pattern for pattern in patterns if not pattern.pair.repeats]
    if not between or job.settings.reference is not None or job.sensor.encoded:
        return {}
    groups = [[between[0].pair.dim.exposure]]
    for pattern in between:
        # A pair too noisy to show motion must not vouch for stillness.
        if pattern in changed or np.count_nonzero(pattern.pair.lit) < 10 * FEWEST:
            groups.append([])
        groups[-1].append(pattern.pair.bright.exposure)
    group = max(groups, key=lambda numbers: (len(numbers), -min(numbers)))
    return {} if job.reference(Work()) in group else {"reference": group[-1] + 1}


def _where(job: Job, patterns: list[Pattern]) -> dict[str, Any]:
    numbers = {
        number
        for p in patterns
        for number in p.pair.sample.places[p.odd if _changed(p) else p.moving, IMAGE].tolist()
    }
    exposures = sorted({exposure for pattern in patterns for exposure in pattern.pair.exposures})
    return {"exposures": tuple(exposures), "images": images_of(job, numbers)}


def _rolled_over(shortest: Pattern, odd: list[Pattern]) -> bool:
    """Whether most of what disagrees lies where even the shortest exposure wraps, which the merge reports."""
    reading = shortest.pair.dim
    if (period := reading.sensor.summing().period) is None or any(p.pair.repeats for p in odd):
        return False
    steps = [np.abs(np.diff(reading.flux, axis=axis)).max(axis=(1, 2), initial=0) for axis in (1, 2)]
    jumps = np.maximum(*steps) > period * reading.per_dn / 2
    return bool(jumps[np.any([pattern.odd for pattern in odd], axis=0)].mean() >= 0.5)


def _as_merged(job: Job, work: Work) -> Job:
    """Where alignment could not make the exposures agree, the merge drops ghosts unasked."""
    from ...corrections.motion.moved import disputed

    if job.settings.deghost or not job.settings.align or len(job.indices) > 1:
        return job
    dropped = disputed(job.sums(job.indices[0], work.part(0, 0)).channels[0])
    return job.changed({"deghost": True}) if dropped else job


def _drop(job: Job, patterns: list[Pattern]) -> dict[str, Any] | None:
    """The fix that drops what disagrees. Frames of one exposure must first be kept apart."""
    if not any(pattern.pair.repeats for pattern in patterns):
        return None if job.settings.deghost else {"deghost": True}
    apart = job.stack.shape[-3] <= MOST_SEPARATE and not job.sensor.counts_photons
    return {"deghost": True, "split_repeats": True} if apart else None


def _motion(
    job: Job, patterns: list[Pattern], changed: list[Pattern], worst: Pattern, shift_px: float
) -> Finding:
    from ..alignment import obstacle

    frames = these_frames(job, worst.pair)
    # A photograph's sharpening follows the gradient too, and stands far out of its noise.
    plain = worst.along_gradient > 1 or (np.count_nonzero(worst.odd) > 4 and not job.settings.align)
    if not (job.settings.align or job.sensor.encoded):
        # Steps in one direction add up.
        plain |= sum(p.along_gradient**0.5 for p in patterns if not p.pair.repeats) > _HARMFUL_STEPS
        plain |= _changed(worst)
    noisy = plain and not (job.sensor.encoded and job.stack.colour)
    harmful = noisy or _share(worst) > 0.02 or shift_px > (0.25 if worst.stirred else 1)
    seen = f"The picture moves by about {shift_px:.2g} px between {frames}, which blurs its edges."
    fix: dict[str, Any] | None
    advice = "Align the frames (align)."
    if job.settings.align:
        seen = (
            f"After alignment, parts of the picture still move by about {shift_px:.2g} px between {frames}."
        )
        fix, advice = _drop(job, changed), "Drop the readings that disagree (deghost)."
        if fix is None:
            harmful, advice = _share(worst) > _MOST_DROPPED, "The readings that disagree were dropped."
    elif obstacle(job.frames_at(job.indices[0])) is not None:
        fix, advice = None, "These frames cannot be aligned, so keep the camera and the sample still."
        if job.sensor.wraps and harmful:
            advice += " Until then, the readings that disagree can be dropped (deghost)."
    else:
        fix = {"align": True} | _reference(job, patterns, changed)
    return Finding("motion", f"{seen} {advice}", harmful, fix=fix, size=shift_px, **_where(job, changed))


def _different_scenes(job: Job, odd: list[Pattern], worst: Pattern) -> Finding:
    share = np.count_nonzero(worst.odd) / np.count_nonzero(worst.telling)
    message = (
        f"These frames do not show one scene: {these_frames(job, worst.pair)} disagree in {percent(share)} "
        "of "
        "the places that show anything. If they are other dyes, planes or fields, give them an axis of their "
        "own when you import them."
    )
    return Finding("different-scenes", message, alarm=True, size=share, **_where(job, odd))


def _refocused(job: Job, odd: list[Pattern]) -> Finding | None:
    """Planes of a z-stack, or frames that were shaken while they were exposed."""
    seen = [
        (*p.pair.sharpness(), p)
        for p in odd
        if p.pair.rescaled and not job.sensor.wraps and p.gradient_share < 0.75 and _scattered(p)
    ]
    softer = [
        (min(ratio, 1 / ratio), p) for ratio, share, p in seen if min(share, _telling_share(p)) > _OF_MISMATCH
    ]
    kept, worst = min(softer, key=lambda each: each[0], default=(1, None))
    if worst is None or kept * _SOFTER > 1:
        return None
    message = (
        f"These frames are not focused alike: of {these_frames(job, worst.pair)}, one shows fine detail with "
        f"{percent(1 - kept)} less contrast. If they are planes of a z-stack, give them an axis of their own "
        "when you import them; if one is shaken or out of focus, leave it out."
    )
    return Finding("different-scenes", message, alarm=True, size=_telling_share(worst), **_where(job, odd))


def _outvoted(patterns: list[Pattern], odd: list[Pattern]) -> int | None:
    """The one exposure that all disagreement involves, and that the other exposures side against."""
    suspects = set.intersection(*(set(pattern.pair.exposures) for pattern in odd))
    if len(suspects) < 2 or any(pattern.pair.repeats for pattern in odd):
        return suspects.pop() if len(suspects) == 1 else None
    pair, changed = odd[0].pair, odd[0].odd
    beside = [p.pair for p in patterns if not p.pair.repeats and len(suspects & set(p.pair.exposures)) == 1]
    witnesses = [r for p in beside for r in (p.dim, p.bright) if r.exposure not in suspects]

    def against(suspect: Reading) -> float:
        """Over whole patches, since a witness may be too noisy to tell in any one pixel."""
        total = 0.0
        for p in (compared(suspect, witness, pair.sample) for witness in witnesses):
            spread = np.sqrt(p.variance + p.offset**2 + (_WITNESS_TOLERANCE * p.level) ** 2)
            z = (np.clip(p.difference / spread, -4, 4) * p.fair)[changed]
            total += float(np.sum(patch_sums(z) ** 2 / np.maximum(p.fair[changed].sum(axis=(1, 2)), 1)))
        return total

    (less, _), (more, number) = sorted((against(r), r.exposure) for r in (pair.dim, pair.bright))
    return number if more > 1.5 * less + 9 else None


def _ghosts(job: Job, patterns: list[Pattern], odd: list[Pattern]) -> Finding:
    share, where = max(map(_share, odd)), _where(job, odd)
    if (culprit := _outvoted(patterns, odd)) is not None:
        where["exposures"] = (culprit,)
    worst = max(odd, key=_share)
    places = worst.pair.sample.places[worst.odd][:, [TOP, LEFT]] + np.array(worst.pair.sample.patch) // 2
    y, x = places[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()]
    seen = (
        f"Something changed between {these_frames(job, worst.pair)}, in about {percent(share)} of the image, "
        f"as near x = {x}, y = {y}."
    )
    fix, size = _drop(job, odd), share
    if fix is not None:
        advice = "Drop the readings that disagree (deghost)."
        free = job.settings.reference is None and not (
            job.settings.align or job.sensor.encoded or job.sensor.wraps
        )
        sums = worst.pair.sample.sums
        if free and len(fix) == 1 and culprit == _best_exposed(job, sums):
            # The others must not be held to the one exposure that differs.
            fix["reference"] = _best_exposed(job, sums, but=culprit) + 1
    elif not job.settings.deghost or any(pattern.pair.repeats for pattern in odd):
        advice = "Merge fewer frames at a time (window)."
    elif share <= _MOST_DROPPED:
        return Finding("ghosts", f"{seen} Those readings were dropped.", fixed=True, size=size, **where)
    else:
        advice = "Those readings were dropped, which leaves the image patchy there."
    return Finding("ghosts", f"{seen} {advice}", alarm=True, fix=fix, size=size, **where)
