"""Between the samples of a frame (jots) and the pixels of its image, each `side` × `side` jots."""

import numpy as np
from numpy.typing import ArrayLike


def by_pixel(jots: np.ndarray, side: int) -> np.ndarray:
    """A view of a frame as ``(y, jot row, x, jot column)``."""
    return jots.reshape(jots.shape[0] // side, side, jots.shape[1] // side, side)


def per_pixel(values: ArrayLike, frame_shape: tuple[int, ...], side: int) -> np.ndarray:
    """A map at frame size, or one number for all of it, added up over the jots of each pixel."""
    spread = np.broadcast_to(np.asarray(values, np.float64), frame_shape)
    return spread if side == 1 else by_pixel(spread, side).sum(axis=(1, 3))


def per_jot(image: np.ndarray, side: int) -> np.ndarray:
    """Each pixel's value on all its jots."""
    return image if side == 1 else image.repeat(side, axis=0).repeat(side, axis=1)


def jot_lines(lines: np.ndarray, side: int) -> np.ndarray:
    """The rows or columns of a frame that belong to some of its image."""
    return (lines[:, None] * side + np.arange(side)).ravel()
