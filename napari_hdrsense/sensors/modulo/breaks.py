"""The rollovers of one frame in which some neighbours must differ by more than half a period.

Such a break is cheap where the image is busy and dear where it is smooth, and pixels that look dark resist
being raised at all. The constants were tuned on photographed scenes. A phase is a reading over the period.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from ...model.work import Work
from . import _flow
from .grain import missing_turns
from .slopes import MARGIN, expected_changes

# A pixel is calm if the phases around it span less than this.
_CALM = 0.12
# Calm pixels that touch within a square of this side move as one node, which makes the graph far smaller.
_BLOCK = 16
# The roughness of an area whose phases are next to random.
_ROUGH = 0.2
_BINS = 32
_COST_UNITS = 4096
_IMMOVABLE = 2**60


def cheapest_turns(phase: np.ndarray, noise: float, work: Work, *, black_noise: float = 0.0) -> np.ndarray:
    """The rollovers whose breaks between neighbours cost least. The noises are σ at the brim and at black."""
    height, width = phase.shape
    step = _BLOCK * max(4, 2**17 // (_BLOCK * width))
    strips = [slice(top, min(top + step, height)) for top in range(0, height, step)]
    nodes, roughness = np.empty(phase.shape, np.int32), np.empty_like(phase)
    count, seen = 0, np.zeros(_BINS)
    described = work.part(0, 0.1).map(partial(_describe, phase), strips, "Finding calm areas")
    for (labels, rough), rows in zip(described, strips, strict=True):
        nodes[rows], roughness[rows] = labels + count, rough
        count += labels.max() + 1
        seen += np.bincount(_bins(phase[rows]).ravel(), _independence(rough).ravel(), _BINS)
    # Rolled-over phases spread evenly, so a phase far commoner than the highest ones has not rolled over.
    commonness = np.maximum(np.log((seen + 1) / (seen[-_BINS // 4 :].mean() + 1)) - 0.2, 0)

    def weigh(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        own, cost = nodes[rows].ravel(), _reluctance(phase[rows], roughness[rows], commonness, noise)
        ballast = np.bincount(own - own.min(), np.ceil(_COST_UNITS * cost).ravel())
        return _edges(phase, roughness, commonness, nodes, rows), ballast.astype(np.int64)

    edges, ballasts = zip(*work.part(0.1, 0.3).map(weigh, strips, "Weighing edges"), strict=True)
    ballast = np.concatenate(ballasts)
    turns = cheapest_levels(edges, ballast, work.part(0.3, 0.75))[nodes]
    missing = missing_turns(phase, turns, noise, black_noise, work.part(0.75, 0.78))
    if missing.any():

        def pull(rows: slice) -> np.ndarray:
            return _pulls(count, nodes[rows], turns[rows], missing[rows])

        edges += tuple(work.part(0.78, 0.8).map(pull, strips, "Weighing noise"))
        # What lay at level 0 is held there, gently, or the rising area would drag it along.
        ballast += np.bincount(nodes[turns == 0], minlength=count) * (_COST_UNITS // 50)
        turns = cheapest_levels(edges, np.append(ballast, _IMMOVABLE), work.part(0.8, 1))[nodes]
    base = 0 if missing.any() else _base_level(turns, roughness)
    for rows in strips:
        work.step(1, "Counting rollovers")
        # Where phases are random, as in a highlight, one rollover is a better guess than none.
        scrambled = (roughness[rows] > _ROUGH) & (commonness[_bins(phase[rows])] == 0) & (phase[rows] < 0.5)
        np.maximum(turns[rows] - base, scrambled, out=turns[rows])
    return turns


def cheapest_levels(edges: tuple[np.ndarray, ...], ballast: np.ndarray, work: Work) -> np.ndarray:
    """The level of each node, given tables of edges as `_flow.add_edges` takes them."""
    degrees = np.zeros(len(ballast) + 1, np.int64)
    for table in edges:
        np.add.at(degrees, table[:, :2].ravel() + 1, 1)
    first = np.cumsum(degrees)
    head, room, capacity = np.empty((3, first[-1]), np.int32)
    opposite, step = np.empty(first[-1], np.int64), np.empty(first[-1], np.int8)
    level, distance, queue = np.zeros((3, len(ballast)), np.int32)
    network = _flow.Network(first, head, opposite, step, room, capacity, -ballast, level, distance)
    free = first.copy()
    for table in edges:
        work.step(0, "Counting rollovers")
        _flow.add_edges(table, free, network)
    rounds = 0
    while not _flow.drain(network, queue) or _flow.raise_stranded(network, ballast, queue):
        rounds += 1
        work.step(rounds / (rounds + 50), "Counting rollovers")
    return level - level.min()


def _base_level(turns: np.ndarray, roughness: np.ndarray) -> int:
    """The level that stands for no rollover. Chance digs pits in rough areas, and those do not count."""
    shares = np.bincount(turns.ravel()) / turns.size
    smooth = np.bincount(turns[roughness < 0.1], minlength=len(shares)) / turns.size
    lowest = int(np.argmax(np.cumsum(smooth) > 5e-5))
    # The dark end of a real scene tapers off, whereas pits hang from a broad smooth floor.
    if smooth[lowest] > 0.01 and shares[:lowest].sum() < 0.02:
        return lowest
    return min(lowest, int(np.argmax(np.cumsum(shares) > 2e-4)))


def _describe(phase: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """For some rows: each pixel's node, and its roughness, the mean second difference around it."""
    top = max(rows.start - 2, 0)
    near, inner = phase[top : rows.stop + 2], slice(rows.start - top, rows.stop - top)
    calm = (ndimage.maximum_filter(near, 3) - ndimage.minimum_filter(near, 3) < _CALM)[inner]
    bends = np.zeros_like(near)
    for values, total in ((near, bends), (near.T, bends.T)):
        change = np.diff(values, axis=0)
        total[1:-1] += np.abs(np.diff(change - np.rint(change), axis=0)) / 3

    # A gap after every block keeps the labels from running on into the next.
    y, x = (np.arange(size) + np.arange(size) // _BLOCK for size in calm.shape)
    spaced = np.zeros((y[-1] + 1, x[-1] + 1), bool)
    spaced[np.ix_(y, x)] = calm
    labels, groups = ndimage.label(spaced)
    labels = labels[np.ix_(y, x)] - 1
    labels[~calm] = groups + np.arange(np.count_nonzero(~calm))
    return labels, ndimage.uniform_filter(bends, 3)[inner]


def _bins(phase: np.ndarray) -> np.ndarray:
    return np.minimum((phase * _BINS).astype(np.intp), _BINS - 1)


def _independence(roughness: np.ndarray) -> np.ndarray:
    """How much of a fresh observation each pixel is: in a smooth area, many pixels make one."""
    return np.minimum(roughness / _ROUGH, 1) ** 2


def _reluctance(phase: np.ndarray, roughness: np.ndarray, commonness: np.ndarray, noise: float) -> np.ndarray:
    """The cost of each pixel's first rollover."""
    dark = 1 / (1 + (phase / 0.05) ** 2)
    # A pixel that has rolled over cannot be much smoother than the noise at the brim.
    quiet = (roughness < 0.6 * noise) / (1 + (phase / 0.25) ** 2)
    return 0.0005 + 0.02 * dark + 0.05 * quiet + 0.3 * commonness[_bins(phase)] * _independence(roughness)


def _pulls(anchor: int, nodes: np.ndarray, turns: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Edges from a node that stays at level 0, which draw pixels to the level that their noise shows."""
    low = (missing != 0) & (turns < 12)
    heads, first, pixels = np.unique(nodes[low], return_index=True, return_counts=True)
    wanted, cost = np.maximum(turns[low] + missing[low], 0)[first], pixels * _COST_UNITS // 4
    return np.stack([np.full_like(heads, anchor), heads, wanted, cost, cost], axis=1).astype(np.int32)


def _edges(
    phase: np.ndarray, roughness: np.ndarray, commonness: np.ndarray, nodes: np.ndarray, rows: slice
) -> np.ndarray:
    """The edges from some rows to the right and downward, with those that repeat added together."""
    near = slice(max(rows.start - MARGIN, 0), rows.stop + MARGIN)
    phase, roughness, nodes = phase[near], roughness[near], nodes[near]
    top, bottom = rows.start - near.start, rows.stop - near.start
    glare = np.minimum(roughness / 0.25, 1) * np.exp(-commonness).astype(np.float32)[_bins(phase)]
    # Amid random phases a small change is mere chance, and should not lift the surroundings.
    trust = 1 - 0.6 * np.clip((ndimage.uniform_filter(roughness, 7) - 0.1) / 0.12, 0, 1)
    across = np.s_[top:bottom, : phase.shape[1] - 1], np.s_[top:bottom, 1:]
    down = np.s_[top : min(bottom, len(phase) - 1), :], np.s_[top + 1 : bottom + 1, :]
    tables = []
    for (p, q), expected in zip((across, down), expected_changes(phase, roughness, glare), strict=True):
        apart = nodes[p] != nodes[q]
        change = phase[q][apart] - phase[p][apart] - expected[p][apart]
        step = -np.rint(change)
        change += step
        usual = 0.01 + 1.8 * np.maximum(roughness[p][apart], roughness[q][apart])
        units = _COST_UNITS * trust[p][apart]
        short, surplus = (
            np.ceil(units * np.log((usual + np.abs(change + sign)) / (usual + np.abs(change))) ** 2)
            for sign in (-1, 1)
        )
        columns = [nodes[p][apart], nodes[q][apart], step, short, surplus]
        tables.append(np.stack([column.astype(np.int32) for column in columns], axis=1))
    table = np.concatenate(tables)
    keys = (table[:, 0].astype(np.int64) << 34) + table[:, 1].astype(np.int64) * 8 + table[:, 2] + 4
    _, chosen, group = np.unique(keys, return_index=True, return_inverse=True)
    merged = table[chosen]
    for column in (3, 4):
        merged[:, column] = np.bincount(group, table[:, column])
    return merged
