"""Frames to per-exposure sums: the one pass over the data, in chunks, on all cores."""

import math
import mmap
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from threading import get_ident

import numpy as np

from ..model.exposure import Exposure
from ..model.frames import WHOLE, ArrayFrames, Index, LazyFrames, PackedFrames, Window
from ..model.sums import ExposureSum, Summing
from ..model.work import Work

ADDING = "Adding up frames"
_TASK_BYTES = 2**25
"""What one thread adds up between two reports of progress: some milliseconds from memory."""
_BUFFER_BYTES = 2**18
"""Packed frames that are read at a time, to be counted while they are in the second-level cache."""
_KEPT_DTYPES = tuple(map(np.dtype, ("uint8", "uint16", "uint32", "float32", "float64")))


def sum_frames(
    source: LazyFrames,
    index: Index,
    frames: range,
    exposure: Exposure,
    summing: Summing,
    work: Work,
    *,
    window: Window = WHOLE,
    anchor: int | None = None,
) -> ExposureSum:
    """Add up consecutive `frames` at one leading index, or a window of them.

    Wrapping readings are moved next to those of frame `anchor`, by default the first.
    """
    exposure = _of_frames(exposure, len(frames))
    plain = summing.gain is None and summing.pile_up is None and summing.period is None
    if isinstance(source, PackedFrames) and plain and not summing.keep_peak:
        counts = _count_packed(source, index, frames, work)[window]
        total = counts.astype(np.uint32 if len(frames) < 2**32 else np.float64)
        return ExposureSum(exposure, total, len(frames), lowest=0, highest=int(counts.max() > 0))

    def read(span: range) -> np.ndarray:
        return source.read_window(index, span.start, span.stop, window)

    if summing.period is not None and anchor is None and len(frames) == 1:
        summing = summing.replace(period=None)
    if isinstance(summing.offset, np.ndarray):
        summing = summing.replace(offset=summing.offset[window])
    in_one_go = plain and summing.above_dn is None and _in_memory(source)
    if in_one_go and _is_small_unsigned(source.dtype) and len(frames) > 1:
        block = read(frames)
        if block.flags.c_contiguous:
            return _trimmed(_sum_unsigned(block, exposure, summing, work), summing)
    start = frames.start if anchor is None else anchor
    origin = (
        None if summing.period is None else _first_finite(read(range(start, min(start + 4, frames.stop))))
    )
    if len(frames) == 1:
        work.step(0, ADDING)
        return _sum_block(read(frames), exposure, summing, origin)
    parts = work.map(
        lambda span: _trimmed(_sum_block(read(span), exposure, summing, origin), summing),
        _spans(frames, source.frames_per_chunk),
        ADDING,
    )
    return combined(parts, summing)


def _of_frames(exposure: Exposure, count: int) -> Exposure:
    return exposure if exposure.frames == count else exposure.replace(frames=count)


def _spans(frames: range, size: int) -> list[range]:
    """`frames` cut at multiples of `size`, which is where stored chunks end."""
    starts = range(frames.start - frames.start % size, frames.stop, size)
    return [range(max(start, frames.start), min(start + size, frames.stop)) for start in starts]


def _in_memory(source: LazyFrames) -> bool:
    return isinstance(source, ArrayFrames) and type(source.array) is np.ndarray


def _is_small_unsigned(dtype: np.dtype) -> bool:
    return dtype.kind in "bu" and dtype.itemsize <= 2 and dtype.isnative


def read_only(array: np.ndarray) -> np.ndarray:
    """Kernels are compiled for each type of array, and writable ones count as another type."""
    view = array.view(np.uint8 if array.dtype == bool else array.dtype)
    view.flags.writeable = False
    return view


def _count_packed(source: PackedFrames, index: Index, frames: range, work: Work) -> np.ndarray:
    from . import _sum_kernels

    per_task = max(1, 8 * _TASK_BYTES // math.prod(source.shape[-2:]))
    inside = source.seams[bisect_right(source.seams, frames.start) : bisect_left(source.seams, frames.stop)]
    # Tasks end where files do, unless that makes them very short.
    cuts = [frames.start, *(inside if len(inside) * _sum_kernels.GROUP < len(frames) else ()), frames.stop]
    spans = [
        range(a, min(a + per_task, stop))
        for start, stop in pairwise(cuts)
        for a in range(start, stop, per_task)
    ]
    depth = (len(frames) + 2 * _sum_kernels.GROUP * len(spans)).bit_length()
    counters: dict[int, _sum_kernels.Counter] = {}

    def counter(size: int) -> _sum_kernels.Counter:
        """This thread's own."""
        if get_ident() not in counters:
            group = _sum_kernels.GROUP
            rows = group * max(1, min(_BUFFER_BYTES // size, len(frames)) // group)
            block = _aligned_zeros(2 * depth + rows, size)
            buffer, planes, carries = np.split(block, [rows, rows + depth])
            counters[get_ident()] = _sum_kernels.Counter(planes, carries, np.zeros(1, np.int64), buffer)
        return counters[get_ident()]

    def count(span: range) -> None:
        # Reading costs less than mapping. Whatever goes wrong with it, the source's own read says why.
        if hasattr(os, "pread") and (extent := source.extent(index, span.start, span.stop)):
            with suppress(OSError), extent.path.open("rb", buffering=0) as file:
                own = counter(extent.size // len(span))
                span = span[_sum_kernels.count_file(file.fileno(), extent.offset, len(span), own) :]
        if span:
            packed = np.ascontiguousarray(source.read_packed(index, span.start, span.stop))
            _sum_kernels.count_frames(read_only(packed), counter(packed.shape[1]))

    work.run(count, spans, ADDING)
    planes = np.zeros_like(next(iter(counters.values())).planes[: len(frames).bit_length()])
    for each in counters.values():
        _sum_kernels.add_counter(each, planes)
    total = _sum_kernels.unpack_counts(planes[:8]).astype(np.min_scalar_type(len(frames)), copy=False)
    for low in range(8, len(planes), 8):
        total |= np.left_shift(_sum_kernels.unpack_counts(planes[low : low + 8]), low, dtype=total.dtype)
    return np.ascontiguousarray(source.arrange(total))


def _aligned_zeros(rows: int, size: int) -> np.ndarray:
    """Bytes that start on a page, which makes copying into them fastest."""
    spare = np.zeros(rows * size + mmap.PAGESIZE, np.uint8)
    return spare[-spare.ctypes.data % mmap.PAGESIZE :][: rows * size].reshape(rows, size)


def _sum_unsigned(block: np.ndarray, exposure: Exposure, summing: Summing, work: Work) -> ExposureSum:
    from . import _sum_kernels

    flat = read_only(np.ascontiguousarray(block).reshape(len(block), -1))
    fits = len(block) * np.iinfo(flat.dtype).max < 2**32
    total, peak = (
        np.zeros(block.shape[1:], np.uint32 if fits else np.float64),
        np.zeros(block.shape[1:], flat.dtype),
    )
    width, squares = block.shape[2], np.zeros(total.shape if summing.keep_squares else 0)
    sums = total.ravel(), peak.ravel(), squares.ravel()

    def add(rows: slice) -> None:
        _sum_kernels.add_frames(flat, rows.start * width, rows.stop * width, *sums)

    # At least a page of each frame, however many frames there are.
    work.over_rows(add, total.shape, ADDING, pixels=max(4096, _TASK_BYTES // 4 // len(block)))
    first = flat[0].reshape(total.shape)
    added = ExposureSum(_of_frames(exposure, len(block)), total, len(block), peak, first, 0, int(peak.max()))
    return replace(added, squares=squares) if summing.keep_squares else added


def _first_finite(block: np.ndarray) -> np.ndarray:
    first = np.take_along_axis(block, np.isfinite(block).argmax(axis=0)[None], axis=0)[0]
    return np.nan_to_num(first.astype(np.float64), posinf=0, neginf=0)


def _sum_block(
    block: np.ndarray, exposure: Exposure, summing: Summing, origin: np.ndarray | None
) -> ExposureSum:
    added = _added(block, exposure, summing, origin)
    if summing.above_dn is None:
        return added
    return replace(
        added, above=(block > summing.above_dn).sum(axis=0, dtype=np.uint32), above_dn=summing.above_dn
    )


def _added(block: np.ndarray, exposure: Exposure, summing: Summing, origin: np.ndarray | None) -> ExposureSum:
    exposure = _of_frames(exposure, len(block))
    as_stored = summing.gain is None and summing.pile_up is None and origin is None
    if as_stored and len(block) > 1 and _is_small_unsigned(block.dtype):
        return _sum_unsigned(block, exposure, summing, Work(threads=1))
    lowest, highest = 0.0 if block.dtype.kind in "bu" else float(block.min()), float(block.max())
    count: int | np.ndarray = len(block)
    finite = None
    if not (math.isfinite(lowest) and math.isfinite(highest)):
        finite = np.isfinite(block)
        count = finite.sum(axis=0, dtype=np.float32)
        lowest, highest = (
            float(block.min(initial=np.inf, where=finite)),
            float(block.max(initial=-np.inf, where=finite)),
        )
        block = np.where(finite, block, 0)
    if not as_stored:
        block = _converted(block, summing, origin) * (True if finite is None else finite)
    if block.dtype not in _KEPT_DTYPES:
        block = block.astype(
            np.uint8 if block.dtype == bool else np.result_type(block.dtype.type, np.float32)
        )
    if len(block) == 1:
        return ExposureSum(exposure, np.ascontiguousarray(block[0]), count, None, None, lowest, highest)
    peak = block.max(axis=0) if summing.keep_peak else None
    squares = np.einsum("fyx,fyx->yx", block, block, dtype=np.float64) if summing.keep_squares else None
    total = block.sum(axis=0, dtype=np.float64)
    return ExposureSum(exposure, total, count, peak, block[0], lowest, highest, squares=squares)


def _converted(block: np.ndarray, summing: Summing, origin: np.ndarray | None) -> np.ndarray:
    if summing.gain is not None:
        electrons = (block - np.asarray(summing.offset, np.float32)) * np.float32(summing.gain)
        return np.clip(np.rint(electrons, out=electrons), 0, summing.ceiling, out=electrons)
    if summing.pile_up is not None:
        ones = -summing.pile_up * np.expm1(block / -np.float64(summing.pile_up))
        # A full count has no finite correction. Half a count short, and a tenth for rounding, stands for it.
        return np.where(ones > summing.pile_up - 0.6, summing.pile_up, ones)
    assert origin is not None and summing.period is not None
    return block - summing.period * np.rint((block - origin) / summing.period)


def _trimmed(part: ExposureSum, summing: Summing) -> ExposureSum:
    """Without what was not asked for, and without views that would keep a whole chunk in memory."""
    if summing.keep_peak and part.first is not None:
        return replace(part, first=part.first.copy())
    return replace(part, peak=None, first=None)


def _both(join: np.ufunc, a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray | None:
    return None if a is None or b is None else join(a, b)


def _squares(s: ExposureSum) -> np.ndarray | None:
    return np.square(s.total, dtype=np.float64) if s.exposure.frames == 1 else s.squares


def combined(parts: Iterable[ExposureSum], summing: Summing) -> ExposureSum:
    """The sum of consecutive parts of one exposure."""
    rest = iter(parts)
    whole = head = next(rest)
    for part in rest:
        frames = whole.exposure.frames + part.exposure.frames
        highest = max(whole.highest, part.highest)
        exact = whole.total.dtype.kind == part.total.dtype.kind == "u" and frames * max(highest, 1) < 2**32
        dtype = np.uint32 if exact else np.float64
        total = whole.total if whole is not head and whole.total.dtype == dtype else whole.total.astype(dtype)
        peaks = [s.total if s.exposure.frames == 1 else s.peak for s in (whole, part)]
        first = head.total if head.exposure.frames == 1 else head.first
        peak = _both(np.maximum, *peaks) if summing.keep_peak else None
        squares = _both(np.add, _squares(whole), _squares(part)) if summing.keep_squares else None
        total += part.total
        whole = ExposureSum(
            whole.exposure.replace(frames=frames),
            total,
            whole.count + part.count,
            peak,
            None if peak is None else first,
            min(whole.lowest, part.lowest),
            highest,
            _both(np.add, whole.above, part.above),
            head.above_dn,
            squares,
        )
    return whole
