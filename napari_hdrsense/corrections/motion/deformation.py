"""The flow of several pictures of one scene, fitted to all of them at once.

Each picture is moved back and compared with the mean of all. Gauss–Newton steps (Lucas & Kanade, 1981) mend
the flows, from coarse detail and few nodes to fine detail and many, and `shrunk` keeps them smooth. A pixel
counts inversely to how much the pictures scatter around it. That needs no figures of the sensor, and gives
little say to what cannot be followed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...model.work import Work
from .flow import Flow, FlowErrors, Grid, moved_back
from .registration import TEXT, Motion, Picture
from .shrinkage import Modes, errors_of, shrunk

_COARSEST = 20
"""The fewest pixels along the short side of a pyramid's top."""
_LEAST_CELL = 5
"""The fewest pixels of a level from one node to the next."""
_MOST_NODES = 300
"""The time to find the modes grows with the cube of this."""
_HIGH_PASS = 9
"""Changes of brightness over more pixels than this are not taken for motion."""
_TONES = 8
"""The straight pieces of the tone curve by which pictures may differ."""
_SAFE = 0.98
"""Not quite all of that is taken off the information, lest rounding make it negative."""
_NOISE_AREA = 13.0
"""The pixels over which `blurred` makes noise alike: 4π, rounded up."""
_SLOPE_NOISE = 1.5
"""Slopes count where their square exceeds this many variances: twice what blurred noise alone gives."""
_PRECISION = 0.02
"""No picture is trusted to place an edge closer than this many pixels, since it has been interpolated."""
_LEAST_LIKENESS = 0.8
"""The correlation of detail that counts as a match. Unrelated scenes can be bent to less."""
_SPECK = 8.0
"""So many standard deviations make a speck in a blank picture."""
_LEAST_INFORMATION = 1e-3
"""With less, per square pixel, even a shift of the whole would be uncertain by 30 pixels."""
_BOLD = 16
"""On coarse levels the scatter of a few pictures is mostly misplacement, so they are trusted the more: this
many pictures twice as much. The finest level takes back what that overdoes."""
_MOST_STEPS = 8
"""Per level. Each can cover about one of its pixels."""
_REFITS = 9, 9, 4, 2, 2, 2, 2, 2
"""By how much the steps of `refitted` trust two pictures beyond their scatter, which is at first mostly
misplacement. Tuned on random scenes."""
_CLIPPED = 0.95
"""Above this share of two matched exposures' range, a value may be clipped."""
_SETTLED = 0.03
"""A level is done once a step moves its detail by less than this many of its pixels."""
_WORTH = 0.004
"""The least squared misplacement that is worth undoing, as a share of the noise variance of the result."""
_CHANCE_GAIN = 0.05
"""A flow through the mere noise of two pictures lowers their scatter by about a quarter of this."""
_HARM = 3
"""Where a flow makes pictures agree less, that counts so many times: it has dragged what stood still."""
_UNLIKE_GAIN = 0.2
"""A flow between two still photographs, bent to their flare and compression, lowers their scatter by up to
0.16. Motion that gains less than this costs the result a few per cent at most."""
_MOST_LEFT_PX = 0.5
"""A larger flow would have been followed if it were real. Along a ramp, another tone curve can feign one."""
_LEAST_PX, _CLEAR_GAIN = 0.05, 0.4
"""Aliasing can feign a misplacement of so many pixels, so a smaller one must lower the scatter this much."""


@dataclass(frozen=True)
class Deformation:
    """Each picture's flow from the first.

    `local` says that it is more than shift and rotation, and explains the pictures better than they do.
    `sound` says that it explains them at least about as well. `rigid_errors` are those of the last picture,
    if it keeps its rigid motion.
    """

    flows: list[Flow]
    local: bool
    sound: bool
    rigid_errors: FlowErrors


def blurred(values: np.ndarray) -> np.ndarray:
    """A Gaussian blur by one pixel, which closes small gaps."""
    known = np.isfinite(values)
    if known.all():
        return ndimage.gaussian_filter(values, 1, radius=2, output=np.float32)
    total, cover = (
        ndimage.gaussian_filter(part, 1, radius=2, output=np.float32)
        for part in (np.where(known, values, 0), known.astype(np.float32))
    )
    return total / np.where(cover > 0.7, cover, np.float32(np.nan))


def _pyramids(pictures: Sequence[Picture], dark: float) -> list[list[Picture]]:
    """For each level from the coarsest, all pictures. Square roots even out dim and bright parts."""
    levels = []
    while True:
        levels.append([replace(p, values=np.sqrt(np.maximum(blurred(p.values) - dark, 0))) for p in pictures])
        if min(pictures[0].values.shape) < 2 * _COARSEST:
            return levels[::-1]
        pictures = [picture.binned(2) for picture in pictures]


def _grid(frame: tuple[int, ...], pitch: float) -> Grid:
    cell = max(_LEAST_CELL * pitch, np.sqrt(np.prod(frame)) / (np.sqrt(_MOST_NODES) - 1))
    return Grid(frame, tuple(max(round(side / cell), 2) + 1 for side in frame))


def _detail(values: np.ndarray) -> np.ndarray:
    return values - ndimage.uniform_filter(values, _HIGH_PASS)


def _shared_detail(one: np.ndarray, other: np.ndarray, dark: float) -> list[np.ndarray]:
    """The detail of two pictures, at the pixels that both know."""
    pair = [np.sqrt(np.maximum(blurred(values) - dark, 0)) for values in (one, other)]
    known = np.isfinite(pair[0] + pair[1])
    return [_detail(np.where(known, each, 0))[ndimage.minimum_filter(known, _HIGH_PASS)] for each in pair]


def alike(one: Picture, other: Picture) -> bool:
    """Whether two aligned pictures show the same detail, and have not just been bent to look similar."""
    a, b = _shared_detail(one.values, other.values, one.darkest())
    return bool(a @ b > _LEAST_LIKENESS * np.sqrt(a @ a) * np.sqrt(b @ b))


def blank(picture: Picture) -> bool:
    """Whether its even and its odd pixels share less detail than they have noise, and no bright speck."""
    lowest = float(np.fmin.reduce(picture.values, axis=None))
    a, b = _shared_detail(picture.values[:-1:2, :-1:2], picture.values[1::2, 1::2], lowest)
    # By the median, so that the last few pixels that do not clip count as specks. That of χ²₁ is 0.455.
    noise = np.median((a - b) ** 2) / 0.455 if a.size else 0.0
    return bool(a @ b <= a.size * noise / 2 and np.max((a + b) ** 2, initial=0) <= _SPECK**2 * noise)


class _Tones:
    """The changes of tone curve by which pictures may differ.

    Light flickers and bleaches, and exposures are matched only roughly. Bright things would seem to swell.
    """

    def __init__(self, mean: np.ndarray) -> None:
        level = (mean - mean.min()) / (np.ptp(mean) + 1e-30) * _TONES
        self.ramps = np.array([_detail(np.clip(level - knot, 0, 1)) for knot in range(_TONES)])

    def remove(self, residuals: np.ndarray, unknown: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Take out of each residual what they explain, in place. Returns the covariance of their sizes."""
        ramps, scale = self.ramps.reshape(_TONES, -1), float(weights.max()) + 1e-30
        weighted = ramps * (weights / scale).astype(np.float32).ravel()
        inverse = np.linalg.pinv(weighted @ ramps.T, 1e-5)
        for residual, gaps in zip(residuals, unknown, strict=True):
            residual -= (inverse @ (weighted @ residual.ravel()) @ ramps).reshape(gaps.shape) * ~gaps
        return inverse.astype(float) / scale


class _Comparison:
    """The pictures of one level, moved back, against their mean."""

    def __init__(self, pictures: list[Picture], grid: Grid, shifts: np.ndarray, work: Work) -> None:
        self._weights = grid.weights(pictures[0].positions)
        self._residuals = residuals = np.empty((len(pictures), *pictures[0].values.shape), np.float32)
        total, count = np.zeros((2, *residuals.shape[1:]), np.float32)
        for picture, own, seen in zip(pictures, shifts, residuals, strict=True):
            work.step(0, TEXT)
            seen[:] = moved_back(picture, own, self._weights)
            known = seen == seen
            np.add(total, seen, total, where=known)
            count += known
        mean = total / np.maximum(count, 1)
        if not count.all():
            gaps = ndimage.distance_transform_edt(count == 0, return_distances=False, return_indices=True)
            mean = mean[tuple(gaps)]
        unknown = np.isnan(residuals)
        for seen, gaps in zip(residuals, unknown, strict=True):
            seen[:] = np.where(gaps, 0, _detail(np.where(gaps, 0, seen - mean)))
        window = 5 if len(pictures) > 8 else 9
        down, across = np.gradient(_detail(mean))
        energy = np.maximum(ndimage.uniform_filter(down**2 + across**2, window), 0)
        # The root of a count has a variance of 1/4. Stray photons scatter less, and would be lined up.
        shot = np.mean([picture.photon for picture in pictures]) / (4 * _NOISE_AREA)
        freedom = np.maximum(ndimage.uniform_filter(np.maximum(count - 1, 0), window), 0.1)

        def scatter() -> tuple[np.ndarray, np.ndarray]:
            squares = ndimage.uniform_filter(np.einsum("kyx,kyx->yx", residuals, residuals), window)
            variance = np.maximum(squares / freedom, np.float32(shot))
            usual = np.median(variance[::3, ::3])
            # Saturated and empty areas do not scatter at all, which must not make their rims decide.
            least = _PRECISION**2 * energy + 0.1 * usual + 1e-6 * energy.mean() + 1e-20
            # Far more scatter than usual is misplacement, and not noise.
            return variance + least, np.minimum(variance, 2 * usual)

        self._tones = _Tones(mean)
        self._tones.remove(residuals, unknown, (count > 1) / scatter()[0])
        variance, noise = scatter()
        self.detailed = np.maximum(1 - _SLOPE_NOISE * noise / np.maximum(count * energy, 1e-30), 0)
        self.variance = np.where(count > max(1, len(pictures) / 2), variance, np.nan)
        self._trust = (
            self.detailed / (_NOISE_AREA * variance) * ndimage.minimum_filter(count > 1, 3, mode="constant")
        )
        self._tone_covariance = self._tones.remove(residuals, unknown, self._trust)
        self._slopes = across / pictures[0].pitch, down / pictures[0].pitch

    def pulls(self) -> np.ndarray:
        """For each picture, how fast it would agree better if each node were moved."""
        return self._pulls(self._residuals)

    def _pulls(self, residuals: np.ndarray) -> np.ndarray:
        down, across = (weights.astype(np.float32) for weights in self._weights)
        levers = [-self._trust * slope for slope in self._slopes]
        return np.array(
            [np.ravel([down.T @ (lever * r) @ across for lever in levers]) for r in residuals], float
        )

    def information(self) -> np.ndarray:
        """The matrix of the normal equations, which all pictures share."""
        rows, columns = (w.shape[1] for w in self._weights)
        down, across = ((w[:, :, None] * w[:, None]).reshape(len(w), -1) for w in self._weights)
        xx, xy, yy = (
            (down.T @ (self._trust * self._slopes[a] * self._slopes[b]) @ across)
            .reshape(rows, rows, columns, columns)
            .transpose(0, 2, 1, 3)
            .reshape(rows * columns, -1)
            for a, b in ((0, 0), (0, 1), (1, 1))
        )
        # What looks like another tone curve tells nothing, and is left to the smoothness of the flow.
        alike = self._pulls(self._tones.ramps)
        return np.block([[xx, xy], [xy, yy]]) - _SAFE * alike.T @ self._tone_covariance @ alike


def _vectors(shifts: np.ndarray) -> np.ndarray:
    return np.stack([shifts.real, shifts.imag], axis=1).reshape(len(shifts), -1)


def _shifts(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    x, y = vectors.reshape(len(vectors), 2, *grid.shape).swapaxes(0, 1)
    return x + 1j * y


def _energy(vectors: np.ndarray, information: np.ndarray) -> float:
    """The χ² that these displacements would add to the pictures' scatter."""
    centred = vectors - vectors.mean(axis=0)
    return float(np.vdot(centred @ information, centred))


def _rms_px(vectors: np.ndarray, information: np.ndarray) -> float:
    """The typical size of displacements, where there is detail to show them."""
    half = len(information) // 2
    of_one_px = information[:half, :half].sum() + information[half:, half:].sum()
    return float(np.sqrt(max(2 * _energy(vectors, information), 0) / (of_one_px * (len(vectors) - 1))))


def _not_rigid(vectors: np.ndarray, information: np.ndarray, grid: Grid) -> np.ndarray:
    """Flows without the shift and rotation that fit them best where there is detail."""
    places = grid.positions
    basis = _vectors(np.array([1 + 0 * places, 1j + 0 * places, places, 1j * places]))
    fitted = np.linalg.lstsq(basis @ information @ basis.T, basis @ information @ vectors.T)[0].T
    # A turn by an angle also shortens the arm by its cosine. The rest of that is zoom.
    zoom = np.hypot(1 + fitted[:, 2], fitted[:, 3]) - 1
    return vectors - fitted @ basis + np.outer(zoom, basis[2])


def fit_deformation(
    pictures: Sequence[Picture],
    rigid: Sequence[Motion],
    times: np.ndarray,
    frame: tuple[int, ...],
    work: Work,
    *,
    unlike: bool = False,
) -> Deformation | None:
    """The flows of equally bright pictures, starting from their `rigid` motions. None without detail.

    `unlike` pictures are of different exposures, which never look quite the same.
    """
    levels = _pyramids(pictures, pictures[0].darkest())
    flows: Sequence[Flow | Motion] = rigid
    shares = np.cumsum([0, *(2.0**n for n in range(len(levels)))]) / 2 ** len(levels)
    for number, level in enumerate(levels):
        bold = 1 if level is levels[-1] else 1 + _BOLD / len(pictures)
        grid, share = _grid(frame, level[0].pitch), work.part(shares[number], shares[number + 1])
        shifts, modes = np.array([grid.flow(flow).shifts for flow in flows]), None
        # Coarse levels may show too little to confirm the rigid motions, and must not shrink them away.
        plain = np.array([grid.flow(motion).shifts for motion in rigid])
        kept = 0 if level is levels[-1] else _vectors(plain)
        for step in range(_MOST_STEPS):
            modes = None  # its matrices are large, and must not outlast their step
            # Each level holds its own band of detail, and in dim light the coarse ones tell most.
            bands = [_Comparison(p, grid, shifts, share.nth(step, _MOST_STEPS)) for p in levels[: number + 1]]
            information = bold * np.sum([band.information() for band in bands], axis=0)
            modes = (
                Modes.of(information, grid.shape, frame)
                if np.trace(information) > _LEAST_INFORMATION
                else None
            )
            if modes is None:
                break
            before, pulls = _vectors(shifts), bold * np.sum([band.pulls() for band in bands], axis=0)
            after = kept + shrunk(before - kept, pulls, modes, times)
            del bands
            shifts = _shifts(after, grid)
            if level is levels[-1]:
                if _energy(after - before, information) < _WORTH / 2 * level[0].values.size:
                    break
            elif _rms_px(after - before, information) < _SETTLED * level[0].pitch:
                break
        flows = [Flow(grid, own) for own in shifts]
    if modes is None:
        return None
    local = _not_rigid(after, information, grid)
    worth = _energy(local, information) / level[0].values.size > _WORTH
    large = _rms_px(local, information) > _LEAST_PX
    gain, harm = _gain(levels[-2:], grid, shifts, plain, work.part(shares[-1], 1)) if after.any() else (0, 0)
    chance = _UNLIKE_GAIN if unlike else _CHANCE_GAIN / max(len(pictures) - 1, 1)
    better = gain - _HARM * harm > (chance if large else _CLEAR_GAIN)
    errors = _rigid_errors(rigid[-1], shrunk(before - _vectors(plain), pulls, modes, times)[-1], information)
    found = [Flow(grid, own) for own in shifts]
    return Deformation(found, worth and better, gain - harm > -_WORTH, FlowErrors(grid, errors))


def _rigid_errors(motion: Motion, left: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The flow that a rigid motion has `left`, and its standard error, which lies along any stripes."""
    shifts = np.repeat(np.eye(2), len(left) // 2, axis=0)
    strengths, directions = np.linalg.eigh(shifts.T @ information @ shifts)
    shares = np.maximum(strengths[::-1], 0) / max(np.abs(strengths).sum(), 1e-30)
    left = np.clip(left, -_MOST_LEFT_PX, _MOST_LEFT_PX)
    return np.column_stack([left, shifts @ directions * motion.error * shares**0.5]).astype(np.float32)


def _unclipped(pictures: Sequence[Picture]) -> list[Picture]:
    """Without their brightest parts. The rim of a clipped area follows the tone curve, and not the scene."""
    dark, brightest = pictures[0].darkest(), np.fmax.reduce([picture.values for picture in pictures])
    clipped = brightest > dark + _CLIPPED * (np.nanmax(brightest) - dark)
    return [replace(p, values=np.where(clipped, np.float32(np.nan), p.values)) for p in pictures]


def refitted(flow: Flow, aligned: Callable[[Flow], Sequence[Picture]], work: Work) -> tuple[Flow, FlowErrors]:
    """A flow between two exposures, mended on the pictures that `aligned` makes equally bright with it.

    A zoom changes a picture's histogram and its blur, so both are worked out afresh for each step.
    """
    grid, errors = flow.grid, FlowErrors.none(flow.grid.frame)
    for step, bold in enumerate(_REFITS):
        pair, rest = _unclipped(aligned(flow)), np.zeros((2, *grid.shape), complex)
        levels = _pyramids(pair, pair[0].darkest())
        bands = [_Comparison(level, grid, rest, work.nth(step, len(_REFITS))) for level in levels]
        information = bold * np.sum([band.information() for band in bands], axis=0)
        if np.trace(information) <= _LEAST_INFORMATION:
            break
        before = _vectors(np.array([rest[0], flow.shifts]))
        pulls = bold * np.sum([band.pulls() for band in bands], axis=0)
        modes = Modes.of(information, grid.shape, grid.frame)
        after = shrunk(before, pulls, modes, np.arange(2.0))
        errors = FlowErrors(grid, errors_of(before[1], pulls[1] - pulls[0], modes))
        flow = Flow(grid, _shifts(after, grid)[1])
        if bold == _REFITS[-1] and _energy(after - before, information) < _WORTH * pair[0].values.size:
            break
    return flow, errors


def _gain(
    levels: list[list[Picture]], grid: Grid, shifts: np.ndarray, plain: np.ndarray, work: Work
) -> tuple[float, float]:
    """By how much the pictures' variance is smaller with these shifts than with `plain` ones, and larger.

    Each is a mean log of their ratio where there is detail, so that an empty background does not dilute it.
    """
    gains = []
    for level in levels:
        before, after = (_Comparison(level, grid, each, work) for each in (plain, shifts))
        ratios = np.log(before.variance / after.variance)
        weights = np.minimum(before.detailed, after.detailed) * (ratios == ratios)
        shares = np.nan_to_num(weights * ratios) / max(weights.sum(), 1)
        gains.append((shares[shares > 0].sum(), -shares[shares < 0].sum()))
    gain, harm = np.mean(gains, axis=0)
    return float(gain), float(harm)
