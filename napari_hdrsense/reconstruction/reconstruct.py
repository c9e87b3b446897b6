"""From a stack to an HDR image: fit the instrument on a sample, then sum and merge each image.

`Reconstruction.growing` takes these steps in turn. The merge is the sensor's own `estimate`, which
``sensors/KIND/reference.py`` spells out in plain NumPy.
"""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import compress, product
from typing import Any

import numpy as np

from ..model.computing import active_client
from ..model.errors import naming
from ..model.frames import WHOLE, Index, Window
from ..model.result import Result
from ..model.settings import Settings
from ..model.stack import Stack
from ..model.work import Progress, Work
from .describing import Remarks, described
from .fitting import Fit, fit_stack, read_sample
from .job import Drawn, Group, Job, check_stack, with_changes
from .merge import denoises_best, merge_region, reach
from .neighbours import measured_neighbours
from .self_test import fit_and_test
from .series_arrays import SeriesArrays
from .sum_cache import SumCache
from .tiles import Tile, clipped

COMPILING = "Compiling for this computer, which happens only once"
_HURRIED = (
    "The preview uses the fast denoiser. The whole result will use the best one, which keeps more detail."
)
_SMALL_IMAGE = 2**21
"""Images of up to this many pixels are merged side by side, and larger ones each on all cores."""
_ALONE = Work(threads=1)
_SHOW_S = 0.25
"""The least time between two showings of a growing series."""
_Done = tuple[list[tuple[Index, Tile]], list[Drawn]]
"""What is said of some images, and the samples of those that the fit has not seen."""


def reconstruct(
    stack: Stack,
    method: str | None = None,
    denoise: bool | None = None,
    align: bool | None = None,
    deghost: bool | None = None,
    fit_exposures: bool | None = None,
    *,
    settings: Settings | None = None,
    lazy: bool | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Merge a stack into one linear HDR image with its SNR map.

    Parameters
    ----------
    stack
        The frames, with their sensor and exposures.
    method
        One of `stack.sensor.methods`; None is the best.
    denoise, align, deghost, fit_exposures, **options
        Fields of `Settings`, all off unless given here or in `settings`. With ``auto=True``, the run applies
        the fixes that its findings call for. Fields of the stack's sensor may be given too.
    settings
        Settings to start from.
    lazy
        Whether the result holds dask arrays. By default it does if the frames are not in memory and have
        leading axes; the fit and the first image are still worked out at once.
    progress
        Called with the share done and a few words. It may raise `Cancelled`.

    Returns
    -------
    Result
        The flux, with its SNR map, flags, warnings and findings.

    Notes
    -----
    While a `distributed.Client` is active, the work runs on its cluster.

    References
    ----------
    - QIS: Gnanasambandam & Chan (2020), https://doi.org/10.48550/arXiv.2011.03614
    - Modulo: Lang, Plötz & Roth (2017), https://doi.org/10.1007/978-3-319-66709-6_7
    - Camera: Hasinoff, Durand & Freeman (2010), https://doi.org/10.1109/CVPR.2010.5540167
    - Threshold: Elgendy & Chan (2016), Image Reconstruction and Threshold Design for Quanta Image Sensors

    Examples
    --------
    >>> import numpy as np
    >>> import napari_hdrsense as hs
    >>> exposures = [hs.Exposure("1 ms", frames=200), hs.Exposure("100 µs", frames=200)]
    >>> stack = hs.simulate(np.full((32, 32), 2000.0), hs.QisSensor(), exposures, rng=0)
    >>> result = hs.reconstruct(stack)
    >>> round(float(result.flux.mean()), -2), result.unit
    (2000.0, 'e⁻/s')
    """
    named = {
        "method": method,
        "denoise": denoise,
        "align": align,
        "deghost": deghost,
        "fit_exposures": fit_exposures,
    }
    check_stack(stack)
    changes = {name: value for name, value in named.items() if value is not None} | options
    job = Reconstruction(*with_changes(stack, settings or Settings(), changes), progress=progress)
    if lazy is None:
        lazy = stack.lazy and bool(job.stack.leading_shape)
    if not lazy and active_client() is None:
        return job.result()
    from .graph import graph_result

    return graph_result(job, lazy=lazy, progress=progress)


def reconstruct_image(
    fit: Fit, index: Index, work: Work, window: Window = WHOLE
) -> tuple[Tile, Drawn | None]:
    """Sum and merge one image, or a region of it. One that the fit has not seen also gives its sample."""
    job = fit.job
    with naming(job.stack.name):
        seen = window != WHOLE or job.is_sampled(index)
        summing = work.part(0, _reading_share(job) if any(index) else 0)
        sums, drawn = (job.sums(index, summing), None) if seen else job.sums_and_sample(index, summing)
        instrument = fit.instrument_of(index, sums.channels)
        merging = work.part(summing.span / (work.span or 1), 1)
        others = measured_neighbours(fit, index, merging.part(0, 0))
        return merge_region(sums, instrument, window, merging, others), drawn


def _reconstruct_tall(fit: Fit, group: Group, work: Work) -> tuple[Tile, Drawn | None, Group]:
    """`reconstruct_image` for several as one tall image. Also gives those that need a merge of their own."""
    job, instrument = fit.job, fit.instrument_of(group[0])
    seen, drawn = [job.number_of(index) for index in group if job.is_sampled(index)], None
    with naming(job.stack.name):
        if len(seen) == len(group):
            sums = job.sums(group[0], work, job.frames_at(*group))
        else:
            sums, drawn = job.sums_and_sample(group[0], work, *group[1:])
        rows = np.tile(np.arange(job.shape[0]), len(group))
        tall = replace(instrument, model=instrument.model.cropped((rows, slice(None))))
        tile = merge_region(sums, tall, WHOLE, work)
    clipping: Group = ()
    if instrument.may_clip(sums.channels):
        peaks = [s.largest.reshape(len(group), -1).max(axis=1) for each in sums.channels for s in each]
        clipping = tuple(compress(group, np.max(peaks, axis=0) > instrument.highest))
    return tile, drawn and drawn.without(seen), clipping


def _reconstruct_group(fit: Fit, group: Group, series: SeriesArrays, work: Work) -> _Done:
    """Merge some images into `series`: as one tall image, where that gives each what it would get alone."""
    model, tiles, samples, alone = fit.instrument_of(group[0]).model, [], [], group
    # A sensor that wraps judges each image by its own share of doubtful pixels.
    by_pixel = reach(model, fit.job.settings) == 0 and not model.wraps
    if tall := len(group) > 1 and by_pixel and fit.job.shape[0] % model.pattern_period == 0:
        with series.room(group) as room:
            tile, drawn, alone = _reconstruct_tall(fit, group, replace(work, room=room))
        series.put(group, tile.arrays)
        tiles, samples = list(product(group, [replace(tile, arrays={})])), [drawn]
    for index in alone:
        with series.room([index]) as room:
            tile, drawn = reconstruct_image(fit, index, replace(work, room=room) if fit.job.quick else work)
        series.put([index], tile.arrays)
        tiles.append((index, replace(tile, arrays={})))
        samples += [] if tall else [drawn]
    return tiles, [sample for sample in samples if sample is not None]


class Reconstruction(Job):
    """A job done on this machine: any image, any region of one, or the whole result."""

    def __init__(
        self,
        stack: Stack,
        settings: Settings | None = None,
        *,
        cache: SumCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(stack, settings, cache=cache)
        self._progress = progress

    def growing(
        self, first: Index | None = None, progress: Progress | None = None, *, after_s: float = 0.0
    ) -> Iterator[Result]:
        """The series as it grows from the image at `first`, always in the same arrays; at last, the whole.

        Images that are still to come are flagged as missing. Only the whole is given sooner than `after_s`.
        """
        show_at, total = time.monotonic() + after_s, len(self.indices)
        fitting, done = _reading_share(self) if total == 1 else 0.2, 0
        series, remarks = SeriesArrays(self.series_shape), Remarks()
        with _working(progress or self._progress) as work, ExitStack() as testing:
            # 1. Fit the instrument on a sample of all images, and start to test the fit.
            with series.reserving((*[3] * self.stack.colour, *self.shape)) as reserve:

                def sampler(job: Job, share: Work) -> dict[int, Drawn]:
                    drawn = read_sample(job, share)
                    reserve()
                    return drawn

                fit, test = testing.enter_context(fit_and_test(self, work.part(0, fitting), sampler))
            # 2. Sum and merge each image with it.
            groups = fit.job.groups(self.indices)
            start = next((number for number, group in enumerate(groups) if first in group), 0)
            groups = groups[start:] + groups[:start]
            merged = self._merged(fit, groups, series, work.part(fitting, 1))
            for group, (tiles, samples) in zip(groups, merged, strict=True):
                for index, tile in tiles:
                    remarks.add(tile.warnings, index)
                if not done or not any(group[0]):
                    leading = tiles[0]
                # 3. Test the images that the sample left out.
                for sample in samples:
                    test.add(group[0], sample)
                done += len(group)
                if done < total and time.monotonic() >= show_at:
                    series.mark_missing(work.part(0, 0))
                    partly = f"Only {done} of the {total} images are done."
                    result = described(test.so_far(), series.arrays, *leading, [*remarks, partly])
                    yield replace(result, report=result.report | {"images_done": done})
                    show_at = time.monotonic() + _SHOW_S
            fit, later = test.finished(work.part(1, 1))
            remarks.add(later)
            yield described(fit, series.arrays, *leading, remarks)

    def _merged(self, fit: Fit, groups: list[Group], series: SeriesArrays, work: Work) -> Iterator[_Done]:
        """Merge the groups into `series`. The first comes soonest on all cores, unless it is a tall image."""
        small = fit.job.quick and self.image_bytes < 2**27 and math.prod(self.shape) <= _SMALL_IMAGE
        in_turn = int(len(groups[0]) == 1) if small else len(groups)
        for number, group in enumerate(groups[:in_turn]):
            yield _reconstruct_group(fit, group, series, work.nth(number, len(groups)))
        if rest := groups[in_turn:]:
            share = work.part(in_turn / len(groups), 1)
            yield from share.map(
                lambda group: _reconstruct_group(fit, group, series, _ALONE), rest, "Merging"
            )

    def result(self, progress: Progress | None = None) -> Result:
        """Every image, worked out now."""
        (whole,) = self.growing(progress=progress, after_s=math.inf)
        return whole

    def part(
        self, index: Index = (), window: Window | None = None, progress: Progress | None = None
    ) -> Result:
        """The result of one image, or of a region of it, with axes that say where it lies.

        It is a preview, so it is always denoised the fast way.
        """
        hurried = denoises_best(self.sensor, self.settings, self.shape)
        job = self.changed({"denoise_quality": "fast"}) if hurried else self
        with _working(progress or self._progress) as work:
            fit = fit_stack(job, work.part(0, 0.5))
            tile = reconstruct_image(fit, index, work.part(0.5, 1), window or WHOLE)[0]
        whole = described(fit, tile.arrays, index, tile, [*tile.warnings, *[_HURRIED] * hurried])
        spans = clipped(window or WHOLE, self.shape)
        plane = [
            a.replace(offset=a.offset + s.start * a.scale)
            for a, s in zip(whole.axes[-2:], spans, strict=True)
        ]
        return replace(whole, axes=(*whole.axes[len(self.series_shape) : -2], *plane))


def _reading_share(job: Job) -> float:
    """Of the progress bar. Long runs of frames take longer to read than to merge."""
    return 0.8 if job.stack.shape[-3] > 50 and not job.settings.denoise and job.sensor.jots == 1 else 0.35


@contextmanager
def _working(progress: Progress | None) -> Iterator[Work]:
    """Work that says so when it has to wait for the compiler."""
    if progress is None:
        yield Work()
        return
    from ..model.compiled import on_compile

    done = 0.0

    def report(share: float, text: str) -> None:
        nonlocal done
        done = max(done, share)
        progress(done, text)

    with on_compile(lambda: progress(done, COMPILING)):
        yield Work(report)
