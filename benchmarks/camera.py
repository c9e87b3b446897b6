"""A bracket of 5 × 12 MP at 16 bits and mixed ISO, against NumPy, OpenCV, HDRutils and colour-hdri."""

import contextlib
import io
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile

import napari_hdrsense as hs
from napari_hdrsense.model.work import Work
from napari_hdrsense.reconstruction import fitting
from napari_hdrsense.reconstruction.diagnosis.causes import Misfit
from napari_hdrsense.reconstruction.job import Job
from napari_hdrsense.reconstruction.sampling import Lattice
from napari_hdrsense.sensors.camera import reference

from .harness import Row, faster, in_turns, ramp_scene, require, timed

BLACK, WHITE = 2048, 65535
READ_NOISE_E, ADC_NOISE_DN = 4.0, 20.0
SENSOR = hs.CameraSensor(1.1, 100, READ_NOISE_E, ADC_NOISE_DN, BLACK, WHITE)
EXPOSURES = [
    hs.Exposure(t, iso=iso) for t, iso in ((1e-3, 100), (2e-3, 200), (8e-3, 200), (8e-3, 800), (16e-3, 1600))
]
SCALES = np.array([SENSOR.readout(exposure).scale for exposure in EXPOSURES])
JOB = "Camera, 5 × 12 MP"


def bracket(shape: tuple[int, int] = (3000, 4000)) -> hs.Stack:
    stack = hs.simulate(ramp_scene(shape, 3e3, 6e7), SENSOR, EXPOSURES)
    return stack.replace(frames=np.asarray(stack.data))


def _numpy(frames: np.ndarray) -> np.ndarray:
    """The same merge as ours, with σ but no flags or decibels."""
    times_s = np.array([exposure.time_s for exposure in EXPOSURES])
    return reference.merge(
        frames,
        times_s,
        times_s / SCALES,
        black_level_dn=BLACK,
        saturation_dn=SENSOR.saturation_dn,
        read_noise_e=READ_NOISE_E,
        adc_noise_dn=ADC_NOISE_DN,
    )[0]


def _untested_s(stack: hs.Stack) -> float:
    """The time of a merge that has no test to make, and is given its sample for free."""
    sample = fitting.read_sample(Job(stack), Work())[0].exposures
    with (
        mock.patch.object(fitting, "diagnose", return_value=([], Misfit())) as test,
        mock.patch.object(Lattice, "sample", return_value=sample) as sampling,
    ):
        seconds = timed(lambda: hs.reconstruct(stack), repeats=9)[0]
    require(test.called and sampling.called, "the self-test was not patched out")
    return seconds


def _debevec(frames: np.ndarray) -> Callable[[], np.ndarray]:
    import cv2

    # Black is taken off outside the timing, and the range stretched so that white stays white.
    signal = [
        np.rint(np.maximum(f - np.float32(BLACK), 0) * (WHITE / (WHITE - BLACK))).astype(np.uint16)
        for f in frames
    ]
    merger, times = cv2.createMergeDebevec(), SCALES.astype(np.float32)
    return lambda: merger.process(signal, times=times)


def _colour_hdri(frames: np.ndarray) -> Callable[[], np.ndarray]:
    import colour
    import colour_hdri

    # It computes in float64 unless told otherwise. Its input, too, is prepared outside the timing.
    colour.utilities.set_default_float_dtype(np.float32)
    signal = (frames[..., None] - np.float32(BLACK)) / (WHITE - BLACK)

    def merge() -> np.ndarray:
        images = colour_hdri.ImageStack()
        for data, exposure in zip(signal, EXPOSURES, strict=True):
            metadata = colour_hdri.Metadata(f_number=1, exposure_time=exposure.time_s, iso=exposure.iso)
            images.append(colour_hdri.Image(data=data, metadata=metadata))
        return colour_hdri.image_stack_to_HDRI(images)[..., 0]

    return merge


def _write_dngs(frames: np.ndarray, folder: Path) -> list[Path]:
    tags = [
        (33421, "H", 2, (2, 2)),  # CFARepeatPatternDim
        (33422, "B", 4, (0, 1, 1, 2)),  # CFAPattern: RGGB
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50708, "s", 0, "simulated"),  # UniqueCameraModel
        (50714, "I", 1, BLACK),  # BlackLevel
        (50717, "I", 1, WHITE),  # WhiteLevel
    ]
    paths = [folder / f"{number}.dng" for number in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        tifffile.imwrite(path, frame, photometric="cfa", extratags=tags, metadata=None, subfiletype=0)
    return paths


def _hdrutils(paths: list[Path]) -> np.ndarray:
    import HDRutils

    logging.disable(logging.WARNING)
    times, gains = [e.time_s for e in EXPOSURES], [(e.iso or 100) / 100 for e in EXPOSURES]
    # Its fastest way: merge the mosaics, then demosaic once, bilinearly.
    options = {"aperture": 1, "demosaic_first": False, "color_space": "raw"}
    with contextlib.redirect_stderr(io.StringIO()):
        return HDRutils.merge([str(path) for path in paths], exp=times, gain=gains, **options)[0]


def _mosaic(rgb: np.ndarray) -> np.ndarray:
    """The values that were measured, not interpolated."""
    mosaic = rgb[..., 1].astype(np.float32)
    mosaic[::2, ::2], mosaic[1::2, 1::2] = rgb[::2, ::2, 0], rgb[1::2, 1::2, 2]
    return mosaic


def _error(found: np.ndarray, truth: np.ndarray) -> float:
    """Squared relative error away from the border, after the one scale factor that suits the result best."""
    ratio = np.nan_to_num(found[8:-8, 8:-8] / truth[8:-8, 8:-8]).astype(np.float64)
    ratio /= np.median(ratio)
    require(np.median(np.abs(ratio - 1)) < 0.05, "a camera merge is far from the truth")
    return float(np.mean((ratio - 1) ** 2))


def run() -> Iterator[Row]:
    warnings.filterwarnings("ignore")
    stack = bracket()
    truth = stack.truth
    assert truth is not None
    result = hs.reconstruct(stack)
    require(abs(np.median(result.flux / truth) - 1) < 0.002, "our flux is not in e⁻/s")
    ours_error = _error(result.flux, truth)

    ours_s, untested_s = in_turns(
        lambda: timed(lambda: hs.reconstruct(stack), repeats=9)[0], lambda: _untested_s(stack)
    )
    detail = f"{ours_s:.3g} s against {untested_s:.3g} s"
    yield Row(JOB, "time / without the self-test and its sampling", ours_s / untested_s, detail, at_most=1.25)

    def error_row(name: str, found: np.ndarray) -> Row:
        return Row(JOB, f"squared error of {name} / ours", _error(found, truth) / ours_error, at_least=1)

    numpy_s, flux = timed(lambda: _numpy(stack.frames), repeats=2, warm=False)
    require(np.allclose(result.flux, flux, rtol=1e-3, atol=1), "the flux differs from the NumPy reference's")
    yield faster(JOB, "NumPy reference", ours_s, numpy_s, 5)
    for name, peer, target in (("OpenCV Debevec", _debevec, 8), ("colour-hdri", _colour_hdri, 10)):
        theirs_s, found = timed(peer(stack.frames), warm=False)
        yield faster(JOB, name, ours_s, theirs_s, target)
        yield error_row(name, np.squeeze(found))
    with tempfile.TemporaryDirectory() as scratch:
        paths = _write_dngs(stack.frames, Path(scratch))
        # HDRutils takes only files and always demosaics, so we do the same.
        ours_s, rgb = timed(lambda: hs.colour_image(hs.reconstruct(hs.read_stack(paths, SENSOR, EXPOSURES))))
        require(np.array_equal(_mosaic(rgb), result.flux), "the DNG files give another flux")
        theirs_s, rgb = timed(lambda: _hdrutils(paths), warm=False)
    yield faster(JOB, "HDRutils, both from DNG files to RGB", ours_s, theirs_s, 5)
    yield error_row("HDRutils", _mosaic(rgb))
