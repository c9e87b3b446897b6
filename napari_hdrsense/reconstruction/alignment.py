"""Align the exposures of one image, and the blocks of frames within each, to a reference.

Each exposure is followed through its frames, then placed on its neighbour, and then added up again. An
exposure that has not moved keeps its plain sum, untouched.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from ..corrections.motion.changes import disagreement
from ..corrections.motion.deformation import alike, blank, fit_deformation, refitted
from ..corrections.motion.flow import Covariance, Flow, FlowErrors, composed, picture_moved_back
from ..corrections.motion.guide import below_black
from ..corrections.motion.moved import MovedSum
from ..corrections.motion.registration import Motion, Picture, equally_bright, register_exposures
from ..corrections.motion.warping import Aligner, apparent_mosaic
from ..corrections.readings import best_exposed, dimmest_first
from ..model.findings import Finding, Note
from ..model.maps import PixelMaps
from ..model.settings import Settings
from ..model.sums import ExposureSum
from ..model.work import Work
from .binning import binned_sensor, binned_sums, binning_of
from .image import Channels, Image
from .tracking import Track, follow, picture_binning, picture_of

__all__ = ["aligned", "obstacle", "picture_of"]

_LEAST_SIDE = 20
"""Pictures with fewer pixels a side hold too little detail to match."""
_REPEAT = 0.2
"""Exposures whose brightness differs by less than this share are repeats of one."""
_REPORTED_NODES, _REPORTED_BLOCKS = 13, 16
"""The report's flow has this many nodes along the long side, and at most this many blocks an exposure."""


def aligned(image: Image, settings: Settings, work: Work) -> tuple[Channels, list[Note], dict[str, Any]]:
    """The sums of an image, as if the scene had stayed as it was at the start of the reference exposure.

    They come with warnings and a report.
    """
    channels = image.sums(work.part(0, 0.1))
    if binning_of(image.stack.sensor, settings) == 1:
        image = _with_mosaic(image, channels)
    if (reason := obstacle(image)) is not None:
        return channels, [f"Nothing was aligned: {reason}."], {}
    sensor, sums = image.stack.sensor, channels[len(channels) // 2]
    reference = best_exposed(sensor, sums) if settings.reference is None else settings.reference - 1
    shares = [work.part(0.1, 0.5).nth(n, len(sums)) for n in range(len(sums))]
    tracks = [follow(image, number, channels, settings, share) for number, share in enumerate(shares)]
    order = dimmest_first(sums)
    dark = below_black([sums[number] for number in order]) if sensor.signed else None
    unmatched = _link(tracks, order, reference, image.stack.shape[-2:], work.part(0.5, 0.7))
    out = [list(plane) for plane in channels]
    for number, track in enumerate(tracks):
        for channel, plane in enumerate(out):
            share = work.part(0.7, 1).nth(number, len(tracks)).nth(channel, len(out))
            plane[number] = _moved_sum(image, channel, plane[number], track, settings, dark, share)
    report = {"shifts": _shifts_report(tracks, reference, sensor.jots)}
    if any(track.local for track in tracks):
        report["flow"] = _flow_report(tracks, image, binning_of(sensor, settings))
    return [tuple(plane) for plane in out], _notes(tracks, unmatched, report), report


def _with_mosaic(image: Image, channels: Channels) -> Image:
    """The image with a mosaic that nothing has declared, if it shows one, so that colours are not mixed."""
    sensor = image.stack.sensor
    if len(channels) > 1 or sensor.mosaic is not None or "cfa" not in type(sensor).model_fields:
        return image
    cfa = apparent_mosaic(channels[0][best_exposed(sensor, channels[0])].mean)
    if cfa is None:
        return image
    return replace(image, stack=image.stack.replace(sensor=sensor.replace(cfa=cfa)))


def obstacle(image: Image) -> str | None:
    """Why these frames cannot be aligned, if they cannot."""
    stack = image.stack
    if stack.sensor.wraps:
        return f"the wrapped readings of a {stack.sensor.title} cannot be compared before they are unwrapped"
    if any(isinstance(exposure.threshold, np.ndarray) for exposure in stack.exposures):
        return "a threshold map is fixed to the sensor, so its frames cannot be moved"
    if stack.shape[-3] == 1:
        return "there is only one frame"
    if min(stack.shape[-2:]) < _LEAST_SIDE * picture_binning(stack.sensor, stack.shape):
        return "the frames are too small"
    return None


def _link(
    tracks: list[Track], order: list[int], reference: int, frame: tuple[int, ...], work: Work
) -> dict[int, bool]:
    """Make every motion relative to the reference, by way of exposures of like brightness.

    Returns the exposures that could not be matched, which are left where they were, and whether that harms.
    """
    unmatched: dict[int, bool] = {}
    place, done = order.index(reference), 0
    for side in (order[:place][::-1], order[place + 1 :]):
        anchor = tracks[reference]
        for number in side:
            track, share = tracks[number], work.nth(done, len(order))
            done += 1
            found = _match(anchor.picture, track.picture, frame, share, dimmer=order.index(number) < place)
            if found is None:
                empty = anchor is tracks[reference] and blank(anchor.picture)
                detailed = not blank(track.picture)
                unmatched[number] = detailed and not empty
                # Behind an empty reference, the others must still agree with each other.
                anchor = track if empty and detailed else anchor
                continue
            link, errors, track.disputed = found
            motion = composed(link, anchor.placement)
            track.misplacement = (anchor.misplacement or Covariance.none(frame)).plus(
                errors, anchor.placement
            )
            track.placement = motion.snapped() if isinstance(motion, Motion) else motion
            track.local |= isinstance(motion, Flow)
            track.motions = [composed(own, track.placement) for own in track.motions]
            # Repeats of one exposure all refer to the first of them, or their errors would add up.
            low, high = sorted(np.nanmean(each.picture.values) for each in (anchor, track))
            if high - low > _REPEAT * (high - anchor.picture.darkest()):
                anchor = track
    return dict(sorted(unmatched.items()))


def _match(
    fixed: Picture, moving: Picture, frame: tuple[int, ...], work: Work, *, dimmer: bool
) -> tuple[Motion | Flow, FlowErrors, bool] | None:
    """How one exposure has moved from another, and whether they still differ. None if they do not match."""
    rigid = register_exposures(fixed, moving, work.part(0, 0.4), dimmer=dimmer)
    start = (rigid or Motion()).snapped()
    motion: Motion | Flow = start

    def aligned_pair(motion: Motion | Flow) -> tuple[Picture, Picture]:
        seen = picture_moved_back(moving, motion)
        return equally_bright(fixed, seen, seen.values, dimmer=dimmer)

    pair = equally_bright(fixed, moving, moving.moved_back(start, order=0), dimmer=dimmer)
    found = fit_deformation(pair, [Motion(), start], np.arange(2.0), frame, work.part(0.4, 0.7), unlike=True)
    if found is not None and found.local:
        motion, errors = refitted(found.flows[1], aligned_pair, work.part(0.7, 1))
    elif rigid is None:
        return None
    else:
        errors = found.rigid_errors if found else FlowErrors.none(frame)
    pair = aligned_pair(motion)
    if rigid is None and not alike(*pair):
        return None
    return (
        motion if isinstance(motion, Flow) or rigid is None else rigid,
        errors,
        bool(disagreement(*pair).any()),
    )


def _seen_from(picture: Picture, motion: Motion | Flow, positions: np.ndarray) -> np.ndarray:
    """The nearest values of a picture that has moved, at a rectangular array of the reference's positions."""
    places = positions + motion.shifts_at(positions[:, 0].imag, positions[0].real)
    return map_coordinates(picture.values, picture.indices(places), order=0, mode="nearest")


def _at_frame_size(picture: Picture, motion: Motion | Flow, shape: tuple[int, ...]) -> np.ndarray:
    y, x = (np.arange(side) - (side - 1) / 2 for side in shape)
    strips = np.array_split(y, len(y) // 256 + 1)
    return np.concatenate([_seen_from(picture, motion, x + 1j * rows[:, None]) for rows in strips])


def _moved_sum(
    image: Image,
    channel: int,
    unmoved: ExposureSum,
    track: Track,
    settings: Settings,
    dark: float | None,
    work: Work,
) -> ExposureSum:
    sensor = image.stack.sensor
    binning = binning_of(sensor, settings)
    if track.changes is not None or not all(isinstance(m, Motion) and m.still for m in track.motions):
        moved = _added_up(image, channel, unmoved, track, binning, dark, work)
    elif track.disputed:
        moved = MovedSum(**vars(unmoved), maps=sensor.pixel_maps or PixelMaps())
    else:
        return unmoved
    moved = replace(moved, disputed=track.disputed)
    if binning == 1:
        return moved if moved.distance is None else replace(moved, misplacement=track.misplacement)
    changed = moved.changed
    if changed is not None:
        changed = binned_sums((ExposureSum(moved.exposure, changed, 1),), sensor, binning)[0].total > 0
    maps = binned_sensor(sensor.replace(maps=moved.maps), binning).pixel_maps
    return replace(moved, maps=maps or moved.maps, changed=changed, distance=None)


def _added_up(
    image: Image,
    channel: int,
    unmoved: ExposureSum,
    track: Track,
    binning: int,
    dark: float | None,
    work: Work,
) -> MovedSum:
    """The blocks of an exposure, moved back, without the frames that came after a change."""
    blocks, until = list(zip(track.blocks, track.motions, strict=True)), None
    sensor = image.stack.sensor
    # Binning adds neighbours up as independent readings, which interpolated ones are not.
    interpolate: bool | np.ndarray = binning == 1
    if track.changes is not None:
        until = _at_frame_size(track.changes.until, track.placement, unmoved.total.shape)
        # Where few frames are left, a part of a photon would pass for a precise reading.
        interpolate &= sensor.signed | (until >= track.blocks[-1].stop)
        stops = np.unique(until[np.isfinite(until)]).astype(int).tolist()
        blocks = [
            (range(*ends), motion)
            for frames, motion in blocks
            for ends in pairwise([frames.start, *(n for n in stops if n in frames[1:]), frames.stop])
        ]
    aligner = Aligner(sensor, unmoved.total.shape, interpolate=interpolate, dark=dark)
    for done, (frames, motion) in enumerate(blocks):
        share = work.nth(done, len(blocks))
        block = (
            unmoved
            if len(blocks) == 1
            else image.block(image.planes[channel], frames, unmoved.exposure, share.part(0, 0.3))
        )
        # A shift that is known only roughly must not be rounded by three times its error.
        exact = isinstance(motion, Motion) and motion.error < 0.05
        where = None if until is None else frames.start < until
        aligner.add(block, motion.rigid().snapped() if exact else motion, share.part(0.3, 1), where)
    moved = aligner.finish(unmoved, work.part(1, 1))
    if track.changes is None or until is None:
        return moved
    worth = _at_frame_size(track.changes.worth, track.placement, until.shape).astype(np.float32)
    return replace(moved, total=moved.total * worth, count=moved.count * worth, changed=np.isfinite(until))


def _shifts_report(tracks: list[Track], reference: int, jots: int) -> dict[str, Any]:
    rows = []
    for number, track in enumerate(tracks, 1):
        for block, own in zip(track.blocks, track.motions, strict=True):
            motion = own.rigid()
            shift = motion.shift / jots
            rows.append((number, int(block.start), shift.imag, shift.real, float(np.degrees(motion.angle))))
    names = ("exposure", "frame", "y_px", "x_px", "rotation_deg")
    return {"reference": reference + 1} | dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def _flow_report(tracks: list[Track], image: Image, binning: int) -> dict[str, Any]:
    """The flow at a few places and times, in pixels of the result."""
    frame, pitch = image.stack.shape[-2:], image.stack.sensor.jots * binning
    counts = [max(round(_REPORTED_NODES * side / max(frame)), 2) for side in frame]
    rows, columns = ((np.arange(n) + 0.5) * side / n for n, side in zip(counts, frame, strict=True))
    shown = [
        (number, track.blocks[i], track.motions[i])
        for number, track in enumerate(tracks, 1)
        for i in np.unique(np.linspace(0, len(track.blocks) - 1, _REPORTED_BLOCKS).round().astype(int))
    ]
    shifts = np.array([m.shifts_at(rows - frame[0] / 2, columns - frame[1] / 2) for _, _, m in shown]) / pitch
    return {
        "rows": (rows / pitch - 0.5).round(2).tolist(),
        "columns": (columns / pitch - 0.5).round(2).tolist(),
        "exposure": [number for number, _, _ in shown],
        "frame": [int(block.start) for _, block, _ in shown],
        "y_px": shifts.imag.round(2).tolist(),
        "x_px": shifts.real.round(2).tolist(),
    }


def _notes(tracks: list[Track], unmatched: dict[int, bool], reports: dict[str, Any]) -> list[Note]:
    report = reports["shifts"]
    shift = np.hypot(report["y_px"], report["x_px"]).max()
    turn = np.abs(report["rotation_deg"]).max()
    lost = sum(track.lost for track in tracks)
    notes: list[Note] = []
    changed = [np.isfinite(track.changes.until.values).mean() for track in tracks if track.changes]
    if "flow" in reports:
        shift = np.hypot(reports["flow"]["y_px"], reports["flow"]["x_px"]).max()
        done = (
            f"The frames were aligned to exposure {report['reference']}, following local motion. "
            f"Parts of the scene had moved by up to {shift:.3g} px."
        )
        notes.append(Finding("motion", done, fixed=True, size=shift))
    elif shift or turn:
        done = (
            f"The frames were aligned to exposure {report['reference']}. They had moved by up to "
            f"{shift:.3g} px and turned by up to {turn:.2g}°."
        )
        notes.append(Finding("motion", done, fixed=True, size=shift))
    elif not (unmatched or lost or changed or any(track.disputed for track in tracks)):
        notes.append("Alignment found no motion, so the frames were left as they were.")
    if changed:
        notes.append(
            Finding(
                "ghosts",
                f"In {100 * max(changed):.2g} % of the image, something moved or changed during an exposure "
                "and could not be followed. Those pixels keep only their first frames, have a lower SNR, "
                "and are flagged as motion.",
                fixed=True,
                size=float(max(changed)),
            )
        )
    if unmatched:
        notes.append(
            Finding(
                "motion",
                f"Exposure {', '.join(str(n + 1) for n in list(unmatched)[:8])} could not be aligned, "
                "for want of detail in common with the others, and was left where it was.",
                alarm=any(unmatched.values()),
                exposures=tuple(unmatched),
            )
        )
    if lost:
        notes.append(
            f"{lost} blocks of frames could not be aligned, for want of light or detail, and were "
            "taken to lie where the block before did. Longer alignment blocks may help."
        )
    return notes
