"""The pipeline as a dask graph over images, runs of frames and tiles. Workers read the files themselves."""

import math
import uuid
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise, product
from operator import attrgetter, getitem
from typing import Any

import numpy as np

from ..model.computing import active_client, computed
from ..model.errors import naming
from ..model.exposure import frame_ranges
from ..model.findings import Note
from ..model.frames import WHOLE, Index, PackedFrames, Window
from ..model.result import Result
from ..model.sums import ExposureSum
from ..model.work import Progress, Work
from .describing import Remarks, described
from .fitting import Fit, fit_stack, read_sample
from .image import Channels, Image, check_readings
from .job import TESTED_TOGETHER, Drawn, ImageSums, Job
from .merge import merge, merge_region, reach
from .neighbours import measured, measured_neighbours, neighbours
from .sampling import LEFT, TOP
from .self_test import later_findings
from .summing import combined, sum_frames
from .tiles import Tile, clipped, widened

TILE_SIDE = 4080
"""A multiple of every mosaic's period. A side of up to twice this is left whole."""
TASK_BYTES = 2**30
"""The frames that one task reads: enough to hide the cost of scheduling it."""
_FAN_IN = 8
"""The partial sums that one task adds up, and so holds in memory."""
_ALONE = Work(threads=1)


def _whole_image(fit: Fit, index: Index) -> Tile:
    with naming(fit.job.stack.name):
        return _merged(fit, index, fit.job.sums(index, _ALONE, fit.job.in_one_read(index)))


def _image_and_sample(fit: Fit, index: Index) -> tuple[Tile, Drawn]:
    with naming(fit.job.stack.name):
        sums, sample = fit.job.sums_and_sample(index, _ALONE)
        return _merged(fit, index, sums), sample


def _merged(fit: Fit, index: Index, sums: ImageSums, work: Work = _ALONE) -> Tile:
    others = measured_neighbours(fit, index, work.part(0, 0))
    return merge_region(sums, fit.instrument_of(index, sums.channels), WHOLE, work, others)


def _sum_run(job: Job, plane: Index, number: int, run: range, start: int, outer: Window) -> ExposureSum:
    stack, jots = job.stack.timed_for(plane), job.sensor.jots
    window = (
        tuple(slice(span.start * jots, span.stop * jots) for span in outer) if job.binning == 1 else WHOLE
    )
    exposure, summing = stack.exposures[number].crop(outer), stack.sensor.summing()
    anchor = None if len(run) == exposure.frames else start
    with naming(stack.name):
        return sum_frames(stack.source, plane, run, exposure, summing, _ALONE, window=window, anchor=anchor)  # type: ignore[arg-type]


def _combine(job: Job, *parts: ExposureSum) -> ExposureSum:
    return combined(parts, job.sensor.summing())


def _channels(job: Job, *sums: ExposureSum) -> Channels:
    count = len(job.stack.exposures)
    channels = [sums[start : start + count] for start in range(0, len(sums), count)]
    with naming(job.stack.name):
        for channel in channels:
            check_readings(job.sensor, channel)
    return channels


def _image_sums(job: Job, channels: Channels) -> ImageSums:
    return ImageSums(job.binned(channels))


def _sample_image(job: Job, index: Index) -> Drawn:
    with naming(job.stack.name):
        return job.sums_and_sample(index, _ALONE)[1]


def _sample_region(job: Job, index: Index, sums: ImageSums, window: Window) -> Drawn:
    sample = job.lattice.sample(sums.channels, job.number_of(index), window, job.sensor.jots)
    first = not (window[0].start or window[1].start)
    frames = job.frames_at(index)
    return Drawn(sample, job.repeats(frames, job.tap(frames), _ALONE) if first else {})


def _merge_tile(
    fit: Fit, index: Index, channels: Channels, outer: Window, inner: Window, *others: Tile
) -> Tile:
    instrument = fit.instrument_of(index)
    if instrument.may_clip(channels):
        lattice = replace(
            fit.job.lattice, shape=(outer[0].stop - outer[0].start, outer[1].stop - outer[1].start)
        )
        sample = lattice.sample(channels, 0, clipped(WHOLE, lattice.shape), fit.job.sensor.jots)
        sample.places[:, [TOP, LEFT]] += outer[0].start, outer[1].start
        instrument = instrument.with_clipping_of(sample)
    return merge(channels, instrument, outer, inner, _ALONE, others)


def _test_images(fit: Fit, channel: int, *samples: Drawn) -> list[Note]:
    return later_findings(fit, channel, list(samples))


def _pick(finished: Tile, name: str, dtype: np.dtype, leading: int) -> np.ndarray:
    arrays = finished.arrays
    array = arrays[name] if name in arrays else np.zeros(arrays["flux"].shape, dtype)
    return array.astype(dtype, copy=False)[(None,) * leading]


@dataclass
class _Graph:
    """The tasks of one reconstruction."""

    job: Job
    tile_side: int
    task_bytes: int

    def __post_init__(self) -> None:
        self.token = uuid.uuid4().hex
        self.tasks: dict[Any, Any] = {}
        self.job_ref = self.keep("job", self.job)
        stack = self.job.stack
        self.packed = isinstance(stack.source, PackedFrames)
        self.margin = (
            None
            if self.job.settings.align or self.job.binning > 1
            else reach(stack.sensor, self.job.settings)
        )
        self.spans = [self._cut(size) for size in self.job.shape]

    def _cut(self, size: int) -> list[slice]:
        # Packed frames can only be read whole, so tiles would read them many times.
        side = size if self.margin is None or self.packed or size <= 2 * self.tile_side else self.tile_side
        return [slice(start, min(start + side, size)) for start in range(0, size, side)]

    def add(self, name: str, function: Any, *arguments: Any, at: tuple[int, ...] | None = None) -> Any:
        from dask.task_spec import Task, TaskRef

        key = (f"{name}-{self.token}", *((len(self.tasks),) if at is None else at))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def keep(self, name: str, value: Any) -> Any:
        from dask.task_spec import DataNode, TaskRef

        key = (f"{name}-{self.token}", len(self.tasks))
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def compute(self, refs: list[Any], work: Work, text: str) -> list[Any]:
        from dask.delayed import Delayed

        return computed([Delayed(ref.key, self.tasks) for ref in refs], work, text)

    @property
    def tiled(self) -> bool:
        return len(self.spans[0]) * len(self.spans[1]) > 1

    @property
    def by_image(self) -> bool:
        """Whether one task does all of an image."""
        few = self.job.stack.shape[-3] <= self._frames_per_task(self.job.whole)
        return not self.tiled and (self.job.settings.align or few)

    def _frames_per_task(self, outer: Window) -> int:
        source = self.job.stack.source
        samples = (
            math.prod(span.stop - span.start for span in outer)
            * (self.job.binning * self.job.sensor.jots) ** 2
        )
        frames = int(self.task_bytes / (samples * (1 / 8 if self.packed else source.dtype.itemsize)))
        return max(1, frames // source.frames_per_chunk) * source.frames_per_chunk

    def _sums(self, index: Index, outer: Window) -> Any:
        size, sums = self._frames_per_task(outer), []
        for plane in Image(self.job.stack, index).planes:
            for number, span in enumerate(frame_ranges(self.job.stack.exposures)):
                runs = [span[i : i + size] for i in range(0, len(span), size)]
                parts = [
                    self.add("sum", _sum_run, self.job_ref, plane, number, run, span.start, outer)
                    for run in runs
                ]
                while len(parts) > 1:
                    groups = [parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN)]
                    parts = [self.add("combine", _combine, self.job_ref, *group) for group in groups]
                sums.append(parts[0])
        return self.add("check", _channels, self.job_ref, *sums)

    def image_sums(self, index: Index, window: Window) -> Any:
        return self.add("sums", _image_sums, self.job_ref, self._sums(index, window))

    def sample(self, index: Index) -> list[Any]:
        """Add the tasks that sample one image. Tiles are summed twice, or all would wait in memory."""
        if self.by_image:
            return [self.add("sample", _sample_image, self.job_ref, index)]
        cuts = []
        for axis, spans in enumerate(self.spans):
            edges = self.job.lattice.edges[axis][:-1]
            starts = sorted({min(edges, key=lambda edge, at=span.start: abs(edge - at)) for span in spans})  # type: ignore[misc]
            cuts.append([slice(*ends) for ends in pairwise([*starts, self.job.shape[axis]])])
        return [
            self.add("sample", _sample_region, self.job_ref, index, self.image_sums(index, window), window)
            for window in product(cuts[0], cuts[1])
        ]

    def image(self, fit: Any, index: Index) -> list[Any]:
        """Add the tasks that merge one image, and return its finished tiles, row by row."""
        if self.by_image:
            return [self.add("merge", _whole_image, fit, index)]
        if not self.tiled:
            return [self.add("merge", _merged, fit, index, self.image_sums(index, self.job.whole))]
        inners = product(self.spans[0], self.spans[1])
        windows = [(widened(inner, self.margin or 0, self.job.shape), inner) for inner in inners]
        return [
            self.add(
                "merge", _merge_tile, fit, index, self._sums(index, o), o, i, *self._beside(fit, index, o)
            )
            for o, i in windows
        ]

    def _beside(self, fit: Any, index: Index, outer: Window) -> list[Any]:
        """A tile of each neighbouring image. They are summed afresh, or whole images would wait in memory."""
        return [
            self.add("neighbour", measured, fit, other, self._sums(other, outer), outer, _ALONE)
            for other in neighbours(self.job, index)
        ]

    def image_and_sample(self, fit: Any, index: Index) -> tuple[list[Any], list[Any]]:
        """`image` and `sample`, with one pass over the frames unless they are tiled."""
        if self.tiled:
            return self.image(fit, index), self.sample(index)
        if self.by_image:
            both = self.add("merge", _image_and_sample, fit, index)
            return [self.add("tile", getitem, both, 0)], [self.add("sample", getitem, both, 1)]
        sums = self.image_sums(index, self.job.whole)
        sample = self.add("sample", _sample_region, self.job_ref, index, sums, self.job.whole)
        return [self.add("merge", _merged, fit, index, sums)], [sample]

    def images(self, fit: Any, *, test: bool) -> tuple[dict[Index, list[Any]], list[Any]]:
        """Every image's tiles and, with `test`, the findings in those that the fit has not seen."""
        tiles, tests = {}, []
        samples: dict[int, list[list[Any]]] = {channel: [] for channel in self.job.sampled}
        for index in self.job.indices:
            channel = self.job.channel_of(index)
            if test and not self.job.is_sampled(index):
                tiles[index], sample = self.image_and_sample(fit, index)
                samples[channel].append(sample)
            else:
                tiles[index] = self.image(fit, index)
        for channel, each in samples.items():
            for start in range(0, len(each), TESTED_TOGETHER):
                group = chain.from_iterable(each[start : start + TESTED_TOGETHER])
                tests.append(self.add("test", _test_images, fit, channel, *group))
        return tiles, tests


@dataclass
class _Sampler:
    """Reads a job's sample by tasks. A single image's sums are kept, since many tasks went into them."""

    tile_side: int
    task_bytes: int
    sums: dict[Job, ImageSums] = field(default_factory=dict)

    def __call__(self, job: Job, work: Work) -> dict[int, Drawn]:
        graph = _Graph(job, self.tile_side, self.task_bytes)
        if not graph.tiled and active_client() is None:
            return read_sample(job, work)
        if not (graph.by_image or graph.tiled or job.series_shape):
            sums = graph.image_sums((), job.whole)
            sample = graph.add("sample", _sample_region, graph.job_ref, (), sums, job.whole)
            self.sums[job], drawn = graph.compute([sums, sample], work, "Adding up frames")
            return {0: drawn}
        refs = {c: [ref for index in each for ref in graph.sample(index)] for c, each in job.sampled.items()}
        done = iter(graph.compute([ref for each in refs.values() for ref in each], work, "Sampling"))
        return {channel: Drawn.joined([next(done) for _ in each]) for channel, each in refs.items()}


def graph_result(
    job: Job,
    *,
    lazy: bool,
    progress: Progress | None = None,
    tile_side: int = TILE_SIDE,
    task_bytes: int = TASK_BYTES,
) -> Result:
    """The result as dask arrays, or computed from them. The fit and the first tile are worked out at once."""
    import dask.array as da
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

    work, sampler = Work(progress), _Sampler(tile_side, task_bytes)
    fitted = 0.6 if lazy or not job.series_shape else 0.15
    fit = fit_stack(job, work.part(0, fitted), sampler)
    job, first = fit.job, job.indices[0]
    graph = _Graph(job, tile_side, task_bytes)
    fit_ref = graph.keep("fit", fit)
    tiles, tests = graph.images(fit_ref, test=not lazy)
    first_share = 1 if lazy else fitted + (1 - fitted) / (len(tiles) * len(tiles[first]))
    merging = work.part(fitted, first_share)
    if graph.tiled or (active_client() is not None and job not in sampler.sums):
        tile = graph.compute(tiles[first][:1], merging, "Merging")[0]
    else:
        with naming(job.stack.name):
            tile = _merged(fit, first, sampler.sums.get(job) or job.sums(first, merging.part(0, 0)), merging)
    tiles[first][0] = graph.keep("merge", tile)
    every = [] if lazy else [(index, ref) for index, refs in tiles.items() for ref in refs]
    notes = [(index, graph.add("notes", attrgetter("warnings"), ref)) for index, ref in every]
    notes += [((), ref) for ref in tests]

    base = f"merge-{graph.token}"
    colour = (0,) * job.stack.colour
    places = list(product(*(range(len(spans)) for spans in graph.spans)))
    chunks = (*((1,) * size for size in job.series_shape), *((3,),) * len(colour))
    chunks += tuple(tuple(span.stop - span.start for span in spans) for spans in graph.spans)
    shared, arrays = MaterializedLayer(graph.tasks), {}
    for name, example in tile.arrays.items():
        graph.tasks = {}
        for index, refs in tiles.items():
            for place, ref in zip(places, refs, strict=True):
                graph.add(name, _pick, ref, name, example.dtype, len(index), at=(*index, *colour, *place))
        label = f"{name}-{graph.token}"
        layers = HighLevelGraph({base: shared, label: graph.tasks}, {base: set(), label: {base}})
        arrays[name] = da.Array(layers, label, chunks, meta=np.empty((0,) * len(chunks), example.dtype))
    remarks = Remarks()
    if lazy:
        tested = sum(map(len, job.sampled.values()))
        rest = f"The frames were tested in {tested} of the {len(tiles)} images, spread over the series."
        remarks.add([*tile.warnings, *[rest] * (tested < len(tiles))], first)
    else:
        tasks = HighLevelGraph({base: shared}, {base: set()})
        said = [Delayed(ref.key, tasks, layer=base) for _, ref in notes]
        done = computed([*arrays.values(), *said], work.part(first_share, 1), "Merging")
        for (index, _), each in zip(notes, done[len(arrays) :], strict=True):
            remarks.add(each, index)
        arrays = dict(zip(arrays, done, strict=False))
    return described(fit, arrays, first, tile, remarks)
