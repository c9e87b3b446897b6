"""Follow the scene through the frames of one exposure: first rigidly, then locally.

Frames are read block by block. The pictures that are kept for the local fit share a fixed number of pixels,
so memory does not grow with the number of frames.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter

from ..corrections.motion.changes import Changes, find_changes
from ..corrections.motion.deformation import fit_deformation
from ..corrections.motion.flow import Covariance, Flow, composed, picture_moved_back
from ..corrections.motion.registration import TEXT, Motion, Picture, Pyramid, register
from ..model.colour import cfa_cell
from ..model.exposure import frame_ranges
from ..model.jots import by_pixel
from ..model.sensor import Sensor
from ..model.settings import Settings
from ..model.sums import ExposureSum, Sums
from ..model.work import Work
from .image import Channels, Image

_MAX_PICTURE_PIXELS = 2**20
"""Larger frames are binned before they are matched, which bounds the time."""
_MAX_BLOCKS = 64
"""The most blocks that one exposure is cut into, unless the user chooses their length."""
_TRIAL = 3
"""The blocks that are tried before their length is judged too short."""
_PHOTONS_PER_BLOCK = 20_000
"""About the least light in a picture that can be matched; found by trial on simulated scenes."""
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
_KEPT_PIXELS = 2**22
"""What the pictures of the local fit hold together: 64 of 256 × 256 pixels. Larger ones are binned."""
_LEAST_PICTURES = 16
"""The local fit pools its pictures over time, so it takes this many even if each is too dim to match."""
_SMEAR_PX = 0.5
"""A block in which the scene moves further is added up in parts. Such a smear is a blur of σ = 0.14 px."""
_MOST_PARTS = 4
"""Per block, which bounds the time."""


@dataclass
class Track:
    """One exposure: its blocks of frames, how each has moved, and a sharp picture of them all."""

    blocks: list[range]
    motions: Sequence[Motion | Flow]
    picture: Picture
    lost: int = 0
    """How many blocks could not be matched."""
    local: bool = False
    """Whether the motion is more than shift and rotation."""
    changes: Changes | None = None
    """What could not be followed, as the start of this exposure saw it."""
    placement: Motion | Flow = field(default_factory=Motion)
    """How that start has moved from the reference."""
    disputed: bool = False
    """Whether the exposure, once placed, still differs somewhere from its neighbour."""
    misplacement: Covariance | None = None
    """The error of `placement`."""


def follow(image: Image, number: int, channels: Channels, settings: Settings, work: Work) -> Track:
    """The track of one exposure, from its first frame."""
    work.step(0, TEXT)
    sensor, frames = image.stack.sensor, frame_ranges(image.stack.exposures)[number]
    still = Track([frames], [Motion()], picture_of(sensor, tuple(sums[number] for sums in channels)))
    chosen = settings.block_frames if sensor.uses(Settings, "block_frames") else None
    size = chosen or _block_frames(sensor, channels[0][number])
    track = _follow_rigidly(image, number, still, size, work.part(0, 0.5), chosen=bool(chosen))
    steady = bool(chosen) or sensor.signed
    blocks = _cut(frames, size if steady else min(size, -(-len(frames) // _LEAST_PICTURES)))
    if len(blocks) < 2:
        return track
    return _follow_locally(image, number, track, blocks, work.part(0.5, 1), steady=steady)


def _cut(frames: range, size: int) -> list[range]:
    """Blocks of `size` frames. The last takes what is left, between a half and one and a half of that."""
    count = max(round(len(frames) / size), 1)
    return [frames[i * size : (i + 1) * size if i < count - 1 else None] for i in range(count)]


def _picture(image: Image, number: int, block: range, work: Work) -> Picture:
    exposure = image.stack.exposures[number]
    return picture_of(image.stack.sensor, tuple(image.block(p, block, exposure, work) for p in image.planes))


def _mean(pictures: Iterable[Picture]) -> Picture:
    total: Any = np.float32(0)
    count: Any = np.float32(0)
    for picture in pictures:
        total, count = total + np.nan_to_num(picture.values), count + np.isfinite(picture.values)
    values = total / np.where(count > 0, count, np.float32(np.nan))
    return replace(picture, values=values, photon=picture.photon / max(float(count.max()), 1))


def picture_binning(sensor: Sensor, shape: tuple[int, ...]) -> int:
    """Frame pixels along the side of a picture's pixel: squares that hold the same colours, so it is grey."""
    colours = cfa_cell(sensor.mosaic)
    half = max(len(colours) // 2, 1)
    quarters = np.sort(by_pixel(colours, half).swapaxes(1, 2).reshape(-1, half**2))
    cell = (half if (quarters == quarters[0]).all() else len(colours)) * sensor.jots
    return cell * int(np.ceil(np.sqrt(shape[-2] * shape[-1] / _MAX_PICTURE_PIXELS) / cell))


def picture_of(sensor: Sensor, colours: Sums) -> Picture:
    """A grey picture of one sum in all its colour channels, without the hot pixels that stay put."""
    height, width = shape = colours[0].total.shape
    values = np.zeros(shape, np.float32)
    for s in colours:
        values += s.total / np.where(np.greater(s.count, 0), s.count, np.nan).astype(np.float32)
    maps = sensor.pixel_maps
    if maps is not None and maps.defects is not None:
        values[maps.defects] = np.nan
    photon = 0 if sensor.signed else 1 / colours[0].exposure.frames
    picture = Picture(values, -complex(width - 1, height - 1) / 2, 1, photon).binned(
        picture_binning(sensor, shape)
    )
    ceiling = maximum_filter(np.nan_to_num(picture.values, nan=-np.inf), footprint=_AROUND, mode="mirror")
    # Two photons more than the neighbours make no hot pixel.
    return replace(
        picture,
        values=np.where(np.isfinite(ceiling), np.minimum(picture.values, ceiling + 2 * photon), np.nan),
    )


def _block_frames(sensor: Sensor, s: ExposureSum) -> int:
    """Enough frames for a picture that can be matched; saturated pixels tell as little as dark ones."""
    if sensor.signed:
        return 1
    mean = s.mean
    photons = float(np.sum(mean * (1 - mean / max(mean.max(), 1))))
    return int(
        min(
            max(_PHOTONS_PER_BLOCK / max(photons, 1e-9), s.exposure.frames / _MAX_BLOCKS) + 1,
            s.exposure.frames,
        )
    )


def _follow_rigidly(image: Image, number: int, still: Track, size: int, work: Work, *, chosen: bool) -> Track:
    """Shifts and rotations. Blocks too noisy to match are lengthened, unless the user chose them."""
    frames = still.blocks[0]
    while (count := round(len(frames) / size)) > 1:
        track = _track(
            image, number, _cut(frames, size), still.picture, work, insist=chosen or count < 2 * _TRIAL
        )
        if track is not None:
            return replace(still, lost=track.lost) if _only_noise(track, abs(still.picture.origin)) else track
        size *= 3
    return still


def _track(
    image: Image, number: int, blocks: list[range], whole: Picture, work: Work, *, insist: bool
) -> Track | None:
    """Match each block to the mean of those before it, which grows ever cleaner. None if the first fail."""
    sensor = image.stack.sensor
    total, weight = np.zeros((2, *whole.values.shape), np.float32)
    dark, motions, lost = whole.darkest(), [Motion()], 0

    def mean() -> Picture:
        return replace(whole, values=total / np.where(weight > 0, weight, np.float32(np.nan)))

    for done, block in enumerate(blocks):
        share = work.part(done / len(blocks), (done + 0.5) / len(blocks))
        picture = _picture(image, number, block, share)
        share.step(1, TEXT)
        if done:
            if done & (done - 1) == 0:
                template = Pyramid(mean(), dark)
            found = register(template, Pyramid(picture, dark), near=None if sensor.signed else motions[-1])
            motions.append(found or motions[-1])
            lost += found is None
        if done == _TRIAL and lost > 1 and not insist:
            return None
        values = picture.moved_back(motions[-1])
        total += np.nan_to_num(values)
        weight += np.isfinite(values)
    return Track(blocks, motions, mean(), lost)


def _only_noise(track: Track, radius: float) -> bool:
    """Whether the blocks scatter no more than the errors of matching them would make them."""
    motions = [motion.rigid() for motion in track.motions]
    shifts, angles = np.array([m.shift for m in motions]), np.array([m.angle for m in motions])
    scatter = np.sqrt(shifts.var() + angles.var() * radius**2 / 3)
    # A twentieth of a pixel blurs nothing, and the errors are themselves known only to about a half.
    return bool(scatter < max(0.05, 1.5 * np.sqrt(np.mean([m.error**2 for m in motions[1:]]))))


def _follow_locally(
    image: Image, number: int, track: Track, blocks: list[range], work: Work, *, steady: bool
) -> Track:
    """A rigid track with local motion, if there is any, and with what could not be followed.

    `steady` blocks are single frames or the user's choice, and the scene is taken to rest during each.
    """
    starts = [block.start for block in track.blocks]
    rigid = [track.motions[bisect_right(starts, block.start) - 1].rigid() for block in blocks]
    groups = np.array_split(np.arange(len(blocks)), min(len(blocks), _MAX_BLOCKS))
    binning = int(np.ceil(np.sqrt(len(groups) * track.picture.values.size / _KEPT_PIXELS)))
    # Blocks beyond the number of pictures share one, and keep their rigid motion within it.
    within = [rigid[i].after(rigid[group[0]].undone()) for group in groups for i in group]

    def read(group: np.ndarray) -> Picture:
        share = work.part(0, 0.2).nth(group[0], len(blocks))
        return _mean(
            picture_moved_back(
                _picture(image, number, blocks[i], share), Motion() if i == group[0] else within[i]
            )
            for i in group
        ).binned(binning)

    pictures, firsts = [read(group) for group in groups], [rigid[group[0]] for group in groups]
    motions: Sequence[Motion | Flow] = firsts
    edges = np.array([*(blocks[group[0]].start for group in groups), blocks[-1].stop])
    times, frame = (edges[1:] + edges[:-1]) / 2, image.stack.shape[-2:]
    found = fit_deformation(pictures, firsts, times, frame, work.part(0.2, 0.9))
    # Even a rigid drift is known better from all blocks than from each, and goes on within them.
    if found is not None and (found.local or (found.sound and not steady and len(track.blocks) > 1)):
        if steady:
            moves = [
                composed(within[i], f) for group, f in zip(groups, found.flows, strict=True) for i in group
            ]
            motions = found.flows
        else:
            blocks, moves, motions = _in_parts(found.flows, edges)
        # The blocks are read again, since the kept pictures may be binned.
        shown = range(0, len(blocks), -(-len(blocks) // _MAX_BLOCKS))
        sharp = (
            track.picture
            if len(image.stack.exposures) == 1
            else _mean(
                picture_moved_back(_picture(image, number, blocks[i], work.part(0.9, 0.9)), moves[i])
                for i in shown
            )
        )
        track = Track(blocks, moves, sharp, local=found.local)
    work.step(0.9, TEXT)
    for place, motion in enumerate(motions):
        pictures[place] = picture_moved_back(pictures[place], motion)
    return replace(track, changes=find_changes(pictures, edges))


def _in_parts(
    flows: list[Flow], edges: np.ndarray
) -> tuple[list[range], list[Motion | Flow], list[Motion | Flow]]:
    """Blocks short enough to be sharp, their flows, and those of the whole blocks; all from the first frame.

    A block's flow is a mean over its frames, so it is the running sum of the flows that is interpolated.
    """
    grid, shifts = flows[0].grid, np.array([flow.shifts for flow in flows])
    sums = np.cumsum(shifts * np.diff(edges)[:, None, None], axis=0)
    course = CubicSpline(edges, np.concatenate([0 * sums[:1], sums]))
    steps = np.diff(shifts, axis=0)
    # Jerks from block to block say nothing of the motion within one.
    smooth = np.clip(2 * np.vdot(steps[1:], steps[:-1]).real / (np.vdot(steps, steps).real + 1e-30), 0, 1)

    def flow_of(number: int, start: int, stop: int) -> np.ndarray:
        within = (course(stop) - course(start)) / (stop - start)
        return shifts[number] + smooth * (within - shifts[number])

    first = flow_of(0, edges[0], edges[0] + 1)
    # Where the first block saw what the first frame had at each node.
    back = Flow(grid, -first)
    blocks, moves = [], []
    for number, (start, stop) in enumerate(pairwise(edges)):
        travel = smooth * np.percentile(np.abs(course(stop, 1) - course(start, 1)), 90)
        parts = int(min(travel // _SMEAR_PX + 1, _MOST_PARTS, stop - start))
        for low, high in pairwise(np.linspace(start, stop, parts + 1).round().astype(int)):
            blocks.append(range(low, high))
            moves.append(composed(Flow(grid, flow_of(number, low, high)), back))
    return blocks, moves, [composed(flow, back) for flow in flows]
