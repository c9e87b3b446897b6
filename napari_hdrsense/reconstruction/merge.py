"""Sums to flux, for a whole image or a tile of it: the sensor's merge and the corrections round it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..corrections import defects, denoise, denoise_groups
from ..corrections.exposure.curved_camera import with_clipped_colours_doubted
from ..corrections.motion import deghost, misfit, misplacement, moved
from ..corrections.pixel_maps import undo_maps
from ..corrections.readings import share_text
from ..model.colour import WHOLE_CELLS
from ..model.estimate import Estimate
from ..model.frames import Window
from ..model.jots import by_pixel
from ..model.result import Flag, snr_db_from_sigma
from ..model.sensor import Sensor
from ..model.settings import Settings
from ..model.sums import Sums
from ..model.work import Work
from .image import Channels
from .instrument import Instrument
from .job import ImageSums
from .tiles import Tile, clipped, widened

_MAP_NAMES = {"dark_rate": "dark rate", "offset_dn": "offset", "flat": "flat field"}


def reach(sensor: Sensor, settings: Settings) -> int | None:
    """How many pixels away `merge` looks, so how far tiles must overlap; None if it needs the whole."""
    own, maps = sensor.reach(settings), sensor.pixel_maps
    if own is None:
        return None
    fills = settings.fix_defects or (maps is not None and maps.defects is not None)
    return (
        own
        + settings.align * (moved.REACH + misfit.REACH + misplacement.REACH)
        + (settings.deghost or settings.align) * (deghost.REACH + own)
        + (settings.fix_defects + fills) * defects.REACH
        + settings.denoise * denoise.reach(sensor, best=_asks_best(sensor, settings))
    )


def merge_region(
    sums: ImageSums, instrument: Instrument, window: Window, work: Work, others: Sequence[Tile] = ()
) -> Tile:
    """Merge a region of an image whose sums are all at hand, with the margin that the corrections look at.

    `others` are as for `merge`, so with them the region must be the whole.
    """
    jots = instrument.sensor.jots
    height, width = (size // jots for size in sums.channels[0][0].total.shape)
    inner, margin = clipped(window, (height, width)), reach(instrument.sensor, instrument.settings)
    outer = widened(inner, WHOLE_CELLS if margin is None else margin, (height, width))
    region = [tuple(s.crop(outer, jots) for s in channel) for channel in sums.channels]
    tile = merge(region, instrument, outer, inner, work, others)
    return Tile(tile.arrays, sums.warnings + tile.warnings, sums.report | tile.report)


def merge(
    channels: Channels,
    instrument: Instrument,
    outer: Window,
    inner: Window,
    work: Work,
    others: Sequence[Tile] = (),
) -> Tile:
    """Merge sums that cover `outer`, which starts on a mosaic cell, and keep the part in `inner`.

    `others` are neighbouring images for the denoiser to draw on, merged over `outer` and not denoised.
    """
    quiet, merging = work.part(0, 0), work.part(0, 0.9)
    sensor, linear = instrument.model.cropped(outer), [instrument.linear(sums, quiet) for sums in channels]
    if instrument.settings.align:
        linear = [tuple(moved.with_resampling_error(sensor, s, quiet) for s in sums) for sums in linear]
    if instrument.response is not None and len(linear) == 3:
        linear = with_clipped_colours_doubted(linear, sensor.range_dn, quiet)
    ghosts = None
    # Alignment alone drops ghosts only if it could not make the exposures agree.
    suspect = instrument.settings.deghost or moved.disputed(channels[0])
    if instrument.ghost_test is not None and suspect:
        ghosts = deghost.find_ghosts(sensor, linear, instrument.ghost_test, merging.part(0, 0.5))
        merging = merging.part(0.5, 1)
    estimates = []
    for number, (sums, read) in enumerate(zip(linear, channels, strict=True)):
        share = merging.nth(number, len(channels))
        beside = [_channel_of(other, number) for other in others]
        estimates.append(_merge_channel(sensor, sums, ghosts, beside, instrument, outer, share))
        _flag_missing(estimates[-1], read, sensor.jots)
        moved.flag_changes(estimates[-1].flags, read, sensor.jots)
    estimates[0].warnings += _notes(sensor, instrument, estimates, ghosts)
    if instrument.settings.denoise:
        estimates[0].warnings += _denoising_notes(
            sensor, instrument.settings, estimates[0].flux.shape, len(others)
        )
    return Tile.from_estimates(estimates, outer, inner, work.part(0.9, 1))


def _channel_of(tile: Tile, number: int) -> Estimate:
    flux, sigma, flags = (tile.arrays[name] for name in ("flux", "sigma", "flags"))
    return (
        Estimate(flux, sigma, flags)
        if flux.ndim == 2
        else Estimate(flux[number], sigma[number], flags[number])
    )


def _merge_channel(
    sensor: Sensor,
    sums: Sums,
    ghosts: deghost.Ghosts | None,
    beside: list[Estimate],
    instrument: Instrument,
    outer: Window,
    work: Work,
) -> Estimate:
    """One colour channel: the sensor's estimate, then its pixel maps, defects and denoising."""
    settings = instrument.settings
    kept = (
        sums if ghosts is None else deghost.without_ghosts(sums, ghosts.dropped, sensor.jots, work.part(0, 0))
    )
    if instrument.ghost_test is not None:
        kept = misfit.with_misfit(sensor, kept, instrument.ghost_test, work.part(0, 0))
    merging = work.part(0, 0.25) if settings.denoise else work
    finishing = merging.part(1, 1)
    # The solver reports the progress; its prior only has to notice a cancel.
    prior = partial(denoise.denoise_even, work=merging.part(0, 0))
    estimate = sensor.estimate(kept, settings, merging, prior)
    if instrument.pixel_noise is not None:
        instrument.pixel_noise.rescale_sigma(sensor, sums, estimate, finishing)
    misplacement.add_misplacement(sensor, kept, estimate, outer, finishing)
    undo_maps(sensor, kept, estimate, finishing)
    if ghosts is not None:
        ghosts.mark(estimate)
    bad = None if sensor.pixel_maps is None else sensor.pixel_maps.defects
    if bad is not None:
        defects.fill_defects(estimate, bad, sensor.mosaic, finishing)
    if settings.fix_defects:
        found = defects.find_defects(estimate, sensor.mosaic, finishing)
        defects.fill_defects(estimate, found, sensor.mosaic, finishing)
        bad = found if bad is None else bad | found
    if settings.denoise:
        estimate.maps["snr_db"] = snr_db_from_sigma(estimate.flux, estimate.sigma)
        estimate.flux = _denoised(sensor, kept, [estimate, *beside], bad, settings, work.part(0.25, 1))
    return estimate


def _denoises_first(sensor: Sensor, settings: Settings) -> bool:
    return settings.denoise_order == "before" and sensor.uses(Settings, "denoise_order")


def _asks_best(sensor: Sensor, settings: Settings) -> bool:
    return settings.denoise and settings.denoise_quality == "best" and not _denoises_first(sensor, settings)


def denoises_best(sensor: Sensor, settings: Settings, shape: tuple[int, ...]) -> bool:
    """Whether an image of this shape goes through the best denoiser."""
    return _asks_best(sensor, settings) and denoise_groups.fits(shape, sensor.mosaic_period)


def _denoised(
    sensor: Sensor, sums: Sums, planes: list[Estimate], bad: np.ndarray | None, settings: Settings, work: Work
) -> np.ndarray:
    strength, measured, exposures = settings.denoise_strength, planes[0], [s.exposure for s in sums]
    if denoises_best(sensor, settings, measured.flux.shape):
        return denoise.best_flux(sensor, exposures, planes, strength, work, settings.method)
    if not _denoises_first(sensor, settings):
        return denoise.denoised_flux(sensor, exposures, measured, strength, work)
    if bad is not None:
        sums = tuple(s.without(bad) for s in sums)
    smooth = denoise.denoised_sums(sensor, sums, strength, work.part(0, 0.9))
    estimate = sensor.estimate(smooth, settings, work.part(0.9, 1))
    undo_maps(sensor, smooth, estimate, work.part(1, 1))
    if bad is not None:
        defects.fill_defects(estimate, bad, sensor.mosaic, work.part(1, 1))
    return np.where(measured.sigma > 0, estimate.flux, measured.flux)


def _flag_missing(estimate: Estimate, sums: Sums, jots: int) -> None:
    for s in sums:
        if isinstance(s.count, np.ndarray):
            short = by_pixel(s.count < s.exposure.frames, jots).any(axis=(1, 3))
            estimate.flags[short] |= Flag.MISSING.value


def _notes(
    sensor: Sensor, instrument: Instrument, estimates: list[Estimate], ghosts: deghost.Ghosts | None
) -> list[str]:
    """What each correction did."""
    settings, maps, notes = instrument.settings, sensor.pixel_maps, []

    def flagged(flag: Flag) -> np.ndarray:
        return np.logical_or.reduce([estimate.flags & flag.value > 0 for estimate in estimates])

    if (
        instrument.ghost_test is not None
        and ghosts is not None
        and (settings.deghost or ghosts.dropped.any())
    ):
        notes.append(
            f"At {share_text(flagged(Flag.MOTION))} of the pixels, readings that disagreed with exposure "
            f"{instrument.ghost_test.order[0] + 1} were dropped as ghosts; "
            "those pixels are flagged as motion."
        )
    used = [title for name, title in _MAP_NAMES.items() if getattr(maps, name, None) is not None]
    if instrument.response is not None and "offset" in used:
        used.remove("offset")
        notes.append("The offset map was left out, since the readings are not linear.")
    if used:
        notes.append(f"The sensor's calibration maps were applied: {', '.join(used)}.")
    if settings.fix_defects or (maps is not None and maps.defects is not None):
        count = np.count_nonzero(flagged(Flag.DEFECT))
        notes.append(
            f"{count:,} hot or dead pixels were flagged and filled from their neighbours. "
            "Their SNR is that of the neighbours' mean."
        )
    return notes


def _denoising_notes(sensor: Sensor, settings: Settings, shape: tuple[int, ...], others: int) -> list[str]:
    first, best = _denoises_first(sensor, settings), denoises_best(sensor, settings, shape)
    what = "Each exposure was denoised before" if first else "The image was denoised after"
    helped = f" and with {others} of its neighbours in z or time" if others else ""
    notes = [
        f"{what} merging, at strength {settings.denoise_strength:g}, "
        f"with the {'best' if best else 'fast'} denoiser{helped}. The SNR map describes the measurement."
    ]
    if settings.denoise_quality == "best" and not best:
        notes.append(
            "The best denoiser only works after the merge."
            if first
            else "The image is too small for the best denoiser."
        )
    if settings.denoise_order == "before" and not first:
        notes.append(f"Denoising before the merge is for QIS and SPAD sensors, not for a {sensor.title}.")
    return notes
