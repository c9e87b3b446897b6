"""Add frames up, and find their brightest patches, at the speed of memory."""

from typing import NamedTuple

import numpy as np
from numba import types

from ..model.compiled import kernel

GROUP = 16
"""Packed frames that are added at a time."""
_LOW = 4
"""The bits of a count that one group is added into."""
_pread = types.ExternalFunction("pread", types.intp(types.intc, types.voidptr, types.uintp, types.int64))
"""POSIX's own. Taking Python's lock back after each small read would make the threads wait for each other."""
_PIXELS = 32768
"""Pixels taken at a time: their sums and peaks, 200 kB, stay in the second-level cache."""


class Counter(NamedTuple):
    """Counts of ones that are packed like their frames: row p of `planes` holds bit p of each."""

    planes: np.ndarray
    carries: np.ndarray
    """Row p waits for another of its weight before it is added, where bit p of `frames` is set."""
    frames: np.ndarray
    """One number: the frames so far, with the black ones that filled up a group."""
    buffer: np.ndarray
    """Room for whole groups of frames."""


@kernel
def _add_bits(a: np.uint8, b: np.uint8, c: np.uint8) -> tuple[np.uint8, np.uint8]:
    """Eight full adders side by side: the sums and the carries."""
    return np.uint8(a ^ b ^ c), np.uint8((a & b) | (c & (a | b)))


@kernel
def _add_seven(packed: np.ndarray, f: int, i: int) -> tuple[np.uint8, np.uint8, np.uint8]:
    """The ones, twos and fours of the count over seven frames from `f` on, in byte `i`."""
    a, twos_a = _add_bits(packed[f, i], packed[f + 1, i], packed[f + 2, i])
    b, twos_b = _add_bits(packed[f + 3, i], packed[f + 4, i], packed[f + 5, i])
    ones, twos_c = _add_bits(a, b, packed[f + 6, i])
    twos, fours = _add_bits(twos_a, twos_b, twos_c)
    return ones, twos, fours


@kernel
def _add_sixteen(packed: np.ndarray, planes: np.ndarray, carry: np.ndarray) -> None:
    """Add the first sixteen frames into the first four planes, by Harley and Seal's tree of adders."""
    for i in range(carry.size):
        (a1, a2, a4), (b1, b2, b4) = _add_seven(packed, 0, i), _add_seven(packed, 7, i)
        ones, c2 = _add_bits(a1, b1, packed[14, i])
        twos, c4 = _add_bits(a2, b2, c2)
        fours, eights = _add_bits(a4, b4, c4)
        planes[0, i], c2 = _add_bits(planes[0, i], ones, packed[15, i])
        planes[1, i], c4 = _add_bits(planes[1, i], twos, c2)
        planes[2, i], c8 = _add_bits(planes[2, i], fours, c4)
        planes[3, i], carry[i] = _add_bits(planes[3, i], eights, c8)


@kernel
def _add_rows(plane: np.ndarray, other: np.ndarray, carry: np.ndarray) -> None:
    for i in range(carry.size):
        plane[i], carry[i] = _add_bits(plane[i], other[i], carry[i])


@kernel
def _add_group(packed: np.ndarray, counter: Counter) -> None:
    free = _LOW
    while counter.frames[0] >> free & 1:
        free += 1
    _add_sixteen(packed, counter.planes, counter.carries[free])
    for p in range(_LOW, free):
        _add_rows(counter.planes[p], counter.carries[p], counter.carries[free])
    counter.frames[0] += GROUP


@kernel
def count_frames(packed: np.ndarray, counter: Counter) -> None:
    """Count the ones in ``(frame, byte)`` frames, without unpacking them."""
    whole = len(packed) - len(packed) % GROUP
    for first in range(0, whole, GROUP):
        _add_group(packed[first:], counter)
    if whole < len(packed):
        for f in range(GROUP):
            row, frame = counter.buffer[f], packed[min(whole + f, len(packed) - 1)]
            kept = np.uint8(255 if whole + f < len(packed) else 0)
            for i in range(row.size):
                row[i] = frame[i] & kept
        _add_group(counter.buffer, counter)


@kernel
def count_file(descriptor: int, offset: int, frames: int, counter: Counter) -> int:
    """Count frames as they are read from an open file. Returns how many: too few if a read fell short."""
    buffer, size = counter.buffer, counter.buffer.shape[1]
    for done in range(0, frames, len(buffer)):
        count = min(len(buffer), frames - done)
        if _pread(descriptor, buffer.ctypes.data, count * size, offset + done * size) != count * size:
            return done
        buffer[count : count + -count % GROUP] = 0
        for first in range(0, count, GROUP):
            _add_group(buffer[first:], counter)
    return frames


@kernel
def add_counter(counter: Counter, planes: np.ndarray) -> None:
    """Add a counter's counts to those in `planes`."""
    zeros = np.zeros(planes.shape[1], np.uint8)
    carry, second = zeros.copy(), zeros.copy()
    for p in range(len(planes)):
        _add_rows(planes[p], counter.planes[p], carry)
        _add_rows(planes[p], counter.carries[p] if counter.frames[0] >> p & 1 else zeros, second)


@kernel
def unpack_counts(planes: np.ndarray) -> np.ndarray:
    """The counts in up to eight planes, as ``(byte, 8)``, most significant bit first."""
    counts = np.zeros(planes.shape[1], np.uint64)
    for p, plane in enumerate(planes):
        for i in range(counts.size):
            # The product puts each bit of the byte at the top of a byte of its own.
            bits = np.uint64(plane[i]) * np.uint64(0x8040201008040201) & np.uint64(0x8080808080808080)
            counts[i] |= bits >> np.uint64(7 - p)
    return counts.view(np.uint8).reshape(-1, 8)


@kernel
def _add_frame(frame: np.ndarray, total: np.ndarray, peak: np.ndarray) -> None:
    for i in range(frame.size):
        total[i] += frame[i]
        peak[i] = max(peak[i], frame[i])


@kernel
def _add_four(frames: np.ndarray, f: int, a: int, total: np.ndarray, peak: np.ndarray) -> None:
    """Four frames at a time quarter the traffic to the sums."""
    w, x, y, z = frames[f, a:], frames[f + 1, a:], frames[f + 2, a:], frames[f + 3, a:]
    for i in range(total.size):
        total[i] += np.uint32(w[i] + x[i] + y[i] + z[i])
        peak[i] = max(peak[i], max(max(w[i], x[i]), max(y[i], z[i])))


@kernel
def _add_squares(frame: np.ndarray, squares: np.ndarray) -> None:
    for i in range(squares.size):
        reading = np.float64(np.int32(frame[i]))
        squares[i] += reading * reading


@kernel
def add_frames(
    frames: np.ndarray, start: int, stop: int, total: np.ndarray, peak: np.ndarray, squares: np.ndarray
) -> None:
    """Add pixels `start` to `stop` of unsigned ``(frame, pixel)`` readings up. `squares` may be empty."""
    count = frames.shape[0]
    for a in range(start, stop, _PIXELS):
        b = min(a + _PIXELS, stop)
        for f in range(0, count - 3, 4):
            _add_four(frames, f, a, total[a:b], peak[a:b])
        for f in range(count - count % 4, count):
            _add_frame(frames[f, a:b], total[a:b], peak[a:b])
        for f in range(count):
            _add_squares(frames[f, a:b], squares[a:b])


@kernel
def _add_peaks(rows: np.ndarray, peaks: np.ndarray) -> None:
    """Add the largest value in each of the first columns of some rows, four rows at a time."""
    largest, last = rows[0, : peaks.size].copy(), len(rows) - 1
    for y in range(0, len(rows), 4):
        a, b, c, d = rows[y], rows[min(y + 1, last)], rows[min(y + 2, last)], rows[min(y + 3, last)]
        for x in range(peaks.size):
            largest[x] = max(largest[x], max(max(a[x], b[x]), max(c[x], d[x])))
    for x in range(peaks.size):
        peaks[x] += largest[x]


@kernel
def find_brightest(
    first: np.ndarray, last: np.ndarray, rows: np.ndarray, columns: np.ndarray, height: int, out: np.ndarray
) -> None:
    """The top and the column of the `height` pixels in each zone whose peaks in two images add up highest.

    `rows` has the top and bottom of each band of zones, and `columns` their borders. Of equals, the leftmost
    wins, and then the topmost.
    """
    width = columns[-1]
    peaks, highest, tops = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.int32)
    for down in range(len(rows)):
        highest[:], tops[:] = -np.inf, rows[down, 0]
        for top in range(rows[down, 0], rows[down, 1], height):
            peaks[:] = 0
            _add_peaks(first[top : top + height], peaks)
            _add_peaks(last[top : top + height], peaks)
            for x in range(width):
                peak, old, old_top = peaks[x], highest[x], tops[x]
                highest[x], tops[x] = max(peak, old), np.int32(top) if peak > old else old_top
        for across in range(len(columns) - 1):
            at = columns[across] + highest[columns[across] : columns[across + 1]].argmax()
            out[down, across, 0], out[down, across, 1] = tops[at], at
