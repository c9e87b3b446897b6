"""Local motion, as a displacement that is given on a coarse grid and is a cubic spline in between."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from .registration import Motion, Picture

_COVARIANCE_NODES = 48
"""Along the long side: more than two to each of the finest flow's cells."""


@lru_cache(maxsize=16)
def _spline(nodes: int) -> CubicSpline:
    return CubicSpline(np.linspace(-1, 1, nodes), np.eye(nodes))


def spline_weights(places: np.ndarray, side: int, nodes: int) -> np.ndarray:
    """Each node's share in the value at some places, which are in pixels from the middle of a side.

    Beyond its ends the spline goes on in a straight line.
    """
    along = places / ((side - 1) / 2)
    inside = np.clip(along, -1, 1)
    return _spline(nodes)(inside) + (along - inside)[:, None] * _spline(nodes)(inside, 1)


@dataclass(frozen=True)
class Grid:
    """Evenly spaced nodes, from corner to corner of a frame. Both shapes are rows and columns."""

    frame: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def positions(self) -> np.ndarray:
        """As ``x + i·y``, from the centre of the frame."""
        y, x = (np.linspace(1 - n, n - 1, m) / 2 for n, m in zip(self.frame, self.shape, strict=True))
        return x + 1j * y[:, None]

    def weights(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`spline_weights` of the rows and of the columns of a rectangular array of positions."""
        return (
            spline_weights(positions[:, 0].imag, self.frame[0], self.shape[0]),
            spline_weights(positions[0].real, self.frame[1], self.shape[1]),
        )

    def flow(self, motion: "Motion | Flow") -> "Flow":
        """Any motion as a flow on this grid. A rigid one is kept exactly."""
        return Flow(self, motion(self.positions) - self.positions)


@dataclass(frozen=True)
class Flow:
    """What lies at node p in the reference lies at ``p + shifts[p]`` here, as ``x + i·y`` in pixels."""

    grid: Grid
    shifts: np.ndarray

    def __call__(self, position: np.ndarray) -> np.ndarray:
        down = spline_weights(position.imag.ravel(), self.grid.frame[0], self.grid.shape[0])
        across = spline_weights(position.real.ravel(), self.grid.frame[1], self.grid.shape[1])
        return position + (down @ self.shifts * across).sum(axis=1).reshape(position.shape)

    def shifts_at(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The displacement where some rows and columns cross."""
        down, across = map(spline_weights, (y, x), self.grid.frame, self.grid.shape)
        return down @ self.shifts @ across.T

    def rigid(self) -> Motion:
        """The shift and rotation that come closest."""
        positions, shift = self.grid.positions, complex(self.shifts.mean())
        return Motion(shift, float(np.angle(np.vdot(positions, positions + self.shifts - shift))))


@dataclass(frozen=True)
class FlowErrors:
    """Independent ways in which a motion may be wrong: one σ of each a column, the nodes' x above their y."""

    grid: Grid
    shifts: np.ndarray

    @classmethod
    def none(cls, frame: tuple[int, ...]) -> "FlowErrors":
        return cls(Grid(frame, (2, 2)), np.zeros((8, 1), np.float32))


@dataclass(frozen=True)
class Covariance:
    """The xx, xy and yy of a motion's error in square pixels, ``(3, row, column)``, over an even grid."""

    grid: Grid
    values: np.ndarray

    @classmethod
    def none(cls, frame: tuple[int, ...]) -> "Covariance":
        """That of a motion that is known exactly."""
        shape = tuple(max(round(_COVARIANCE_NODES * side / max(frame)), 2) for side in frame)
        return cls(Grid(frame, shape), np.zeros((3, *shape)))

    def plus(self, errors: FlowErrors, first: Motion | Flow) -> "Covariance":
        """With the errors of a further motion, which comes after `first`."""
        at, grid = first(self.grid.positions).ravel(), errors.grid
        down, across = map(spline_weights, (at.imag, at.real), grid.frame, grid.shape)
        weights = (down[:, :, None] * across[:, None]).reshape(len(at), -1).astype(np.float32)
        x, y = weights @ errors.shifts.reshape(2, weights.shape[1], -1)
        added = [np.einsum("pe,pe->p", a, b) for a, b in ((x, x), (x, y), (y, y))]
        return replace(self, values=self.values + np.reshape(added, self.values.shape))

    def at(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Interpolated where some rows and columns cross, which are in pixels from the frame's corner."""
        down, across = (
            np.maximum(1 - np.abs(places[:, None] / side * (nodes - 1) - np.arange(nodes)), 0)
            for places, side, nodes in zip((y, x), self.grid.frame, self.grid.shape, strict=True)
        )
        return down @ self.values @ across.T


def composed(second: Motion | Flow, first: Motion | Flow) -> Motion | Flow:
    """The motion of `first` and then `second`."""
    if isinstance(second, Motion) and isinstance(first, Motion):
        return second.after(first)
    grid = max((m.grid for m in (first, second) if isinstance(m, Flow)), key=lambda grid: grid.shape)
    return Flow(grid, second(first(grid.positions)) - grid.positions)


def moved_back(picture: Picture, shifts: np.ndarray, weights: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """A picture's values as the reference would have seen them; `weights` are those of its positions."""
    from ._warp_kernels import resampled

    down, across = weights
    x, y = (down @ (part / picture.pitch) @ across.T for part in (shifts.real, shifts.imag))
    return resampled(picture.values, y, x)


def picture_moved_back(picture: Picture, motion: Motion | Flow) -> Picture:
    """A picture as the reference would have seen it."""
    if isinstance(motion, Motion):
        values = picture.values if motion.still else picture.moved_back(motion)
    else:
        values = moved_back(picture, motion.shifts, motion.grid.weights(picture.positions))
    return replace(picture, values=values)
