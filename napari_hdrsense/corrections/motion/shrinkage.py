"""Smooth a measured flow in space and time, as much as the data call for.

The flow is written in modes that are ever rougher in space, and in modes that are ever rougher in time, so
that its noise is white. Each coefficient then gets a Wiener filter, whose signal power is the one that makes
the measurements most likely (empirical Bayes). No smoothness has to be chosen.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import linalg

_AFFINE = 6
"""The modes that do not bend: shift, rotation, zoom and shear."""
_GROWTH = 1.6
"""Modes of like roughness share one fitted power. Each such group ends this many times further on."""
_LEAST_EVIDENCE = 8.0
"""Twice the log-likelihood that a group must gain to count as moving. Noise does so about once in 200."""
_MOST_KINK = 0.3
"""The flow may change its slope by about this much across the frame, in any one mode."""
_POWERS = 10.0 ** np.arange(-1, 10, 0.33)
"""The ratios of signal power to noise that are tried."""


@lru_cache(maxsize=4)
def _bending(shape: tuple[int, ...], frame: tuple[int, ...]) -> np.ndarray:
    """The matrix of a thin plate's bending energy, for the nodes of a grid."""
    rows, columns = (
        [np.diff(np.eye(nodes), order, axis=0) * ((nodes - 1) / side) ** order for order in range(3)]
        for nodes, side in zip(shape, frame, strict=True)
    )
    terms = ((2, 0, 1), (1, 1, 2), (0, 2, 1))
    return np.sum([n * np.kron(rows[a].T @ rows[a], columns[b].T @ columns[b]) for a, b, n in terms], axis=0)


@dataclass(frozen=True)
class Modes:
    """Patterns of displacement whose measurements are independent, the smoothest first.

    A flow is a vector of all nodes' x and then their y. `shapes` has a mode in each column, `amplitudes`
    turns a flow into theirs, and `share` is how much the data, rather than stiffness, say about each.
    `most` is the χ² of each when it bends as far as a scene plausibly can.
    """

    shapes: np.ndarray
    amplitudes: np.ndarray
    share: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, information: np.ndarray, shape: tuple[int, ...], frame: tuple[int, ...]) -> "Modes":
        bending = np.kron(np.eye(2), _bending(shape, frame))
        scale = np.trace(information) / len(information)
        # The trace of stiffness keeps the problem definite where the pictures show nothing.
        both = information + bending * (scale / bending.diagonal().mean())
        both[np.diag_indices_from(both)] += 1e-7 * scale
        share, shapes = linalg.eigh(information, both, check_finite=False)
        shapes = np.ascontiguousarray(shapes[:, ::-1])
        share = np.clip(share[::-1], 1e-9, 1 - 1e-9)
        kink_px = _MOST_KINK * frame[0] / (shape[0] - 1) ** 2
        return cls(shapes, both @ shapes, share, share / (1 - share) * scale * kink_px**2)

    def measured(self, flows: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """Each mode's amplitude after a Gauss–Newton step from `flows`, in units of its noise."""
        root = np.sqrt(self.share)
        return flows @ self.amplitudes * root + pulls @ self.shapes / root


def _time_modes(times: np.ndarray) -> np.ndarray:
    """Orthonormal columns with no mean: a steady drift, and then ever more wavy courses."""
    drift = times - times.mean()
    slopes = np.diff(np.eye(len(times)), axis=0) / np.diff(times)[:, None]
    bends = np.diff(slopes, axis=0)
    return np.column_stack([drift / np.linalg.norm(drift), np.linalg.eigh(bends.T @ bends)[1][:, 2:]])


def _spectra(count: int) -> np.ndarray:
    """The spectra in time that are tried: flat up to a corner, then falling gently or steeply."""
    order = np.arange(count)
    corners = np.geomspace(0.3, 2 * count, 12)
    return np.array([1 / (1 + (order / corner) ** fall) for corner in corners for fall in (2, 4, 12)])


def _gains(squares: np.ndarray, most: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The Wiener gains of a group of modes, ``(time, mode)``, whose powers are in proportion to `most`."""
    powers = np.minimum(_POWERS[:, None, None] * spectra, most.mean() * len(squares))
    evidence = (squares.sum(axis=1) * powers / (1 + powers) - len(most) * np.log1p(powers)).sum(axis=-1)
    if evidence.max() < _LEAST_EVIDENCE:
        return np.zeros(squares.shape)
    power = np.outer(powers[np.unravel_index(evidence.argmax(), evidence.shape)], most / most.mean())
    return power / (1 + power)


def errors_of(flow: np.ndarray, pull: np.ndarray, modes: Modes) -> np.ndarray:
    """Independent errors, one a column, of a flow between two pictures whose pulls differ by `pull`.

    Where the pictures show nothing, the flow is taken to bend as much as where they do.
    """
    squares = modes.measured(flow, pull) ** 2 / 2
    powers = np.outer(np.geomspace(1e-6, 1e4, 61), modes.share / (1 - modes.share))
    evidence = (squares * powers / (1 + powers) - np.log1p(powers))[:, _AFFINE:].sum(axis=1)
    power = powers[evidence.argmax()]
    return (modes.shapes * np.sqrt(2 * power / (1 + power)) / np.sqrt(modes.share)).astype(np.float32)


def shrunk(flows: np.ndarray, pulls: np.ndarray, modes: Modes, times: np.ndarray) -> np.ndarray:
    """One Gauss–Newton step from `flows`, smoothed, with the first picture at rest.

    `pulls` are the gradients of the pictures' agreement, one a row like `flows`.
    """
    courses, root = _time_modes(times), np.sqrt(modes.share)
    measured = courses.T @ modes.measured(flows, pulls)
    edges = list(range(_AFFINE + 1))
    while edges[-1] < len(root):
        edges.append(min(round(edges[-1] * _GROWTH), len(root)))
    spectra = _spectra(len(measured))
    for group in (slice(*pair) for pair in pairwise(edges)):
        measured[:, group] *= _gains(measured[:, group] ** 2, modes.most[group], spectra)
    smooth = courses @ (measured / root) @ modes.shapes.T
    return smooth - smooth[0]
