"""A bracket of 5 × 12 MP at 16 bits and mixed ISO, against OpenCV, HDRutils and colour-hdri."""

import contextlib
import io
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tifffile

import napari_hdrsense as hs

from .harness import Row, faster, ramp_scene, require, timed

BLACK, WHITE = 2048, 65535
SENSOR = hs.CameraSensor(1.1, 100, 4.0, 20.0, BLACK, WHITE)
EXPOSURES = [
    hs.Exposure(t, iso=iso) for t, iso in ((1e-3, 100), (2e-3, 200), (8e-3, 200), (8e-3, 800), (16e-3, 1600))
]
SCALES = np.array([SENSOR.readout(exposure).scale for exposure in EXPOSURES])
JOB = "Camera, 5 × 12 MP"


def bracket(shape: tuple[int, int] = (3000, 4000)) -> hs.Stack:
    stack = hs.simulate(ramp_scene(shape, 3e3, 6e7), SENSOR, EXPOSURES)
    return stack.replace(frames=np.asarray(stack.data))


def _debevec(frames: np.ndarray) -> Callable[[], np.ndarray]:
    import cv2

    # Black is taken off outside the timing, and the range stretched so that white stays white.
    signal = [
        np.rint(np.maximum(f - np.float32(BLACK), 0) * (WHITE / (WHITE - BLACK))).astype(np.uint16)
        for f in frames
    ]
    return lambda: cv2.createMergeDebevec().process(signal, times=SCALES.astype(np.float32))


def _colour_hdri(frames: np.ndarray) -> Callable[[], np.ndarray]:
    import colour_hdri

    def merge() -> np.ndarray:
        images = colour_hdri.ImageStack()
        for frame, exposure in zip(frames, EXPOSURES, strict=True):
            metadata = colour_hdri.Metadata(f_number=1, exposure_time=exposure.time_s, iso=exposure.iso)
            data = (frame[..., None] - np.float32(BLACK)) / (WHITE - BLACK)
            images.append(colour_hdri.Image(data=data, metadata=metadata))
        return colour_hdri.image_stack_to_HDRI(images)[..., 0]

    return merge


def _write_dngs(frames: np.ndarray, folder: Path) -> list[Path]:
    tags = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "simulated"),
        (50714, "I", 1, BLACK),
        (50717, "I", 1, WHITE),
    ]
    paths = [folder / f"{number}.dng" for number in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        tifffile.imwrite(path, frame, photometric="cfa", extratags=tags, metadata=None, subfiletype=0)
    return paths


def _hdrutils(paths: list[Path]) -> np.ndarray:
    import HDRutils

    logging.disable(logging.WARNING)
    times, gains = [e.time_s for e in EXPOSURES], [(e.iso or 100) / 100 for e in EXPOSURES]
    options = {"aperture": 1, "demosaic_first": False, "color_space": "raw"}
    with contextlib.redirect_stderr(io.StringIO()):
        rgb = HDRutils.merge([str(path) for path in paths], exp=times, gain=gains, **options)[0]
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
    assert stack.truth is not None
    ours_s, result = timed(lambda: hs.reconstruct(stack), repeats=5)
    require(abs(np.median(result.flux / stack.truth) - 1) < 0.002, "our flux is not in e⁻/s")
    ours_error = _error(result.flux, stack.truth)
    with tempfile.TemporaryDirectory() as scratch:
        paths = _write_dngs(stack.frames, Path(scratch))
        # HDRutils takes only files and always demosaics, so we start from the files too.
        files_s, _ = timed(lambda: hs.colour_image(hs.reconstruct(hs.read_stack(paths, SENSOR, EXPOSURES))))
        merged_s, _ = timed(lambda: hs.reconstruct(hs.read_stack(paths, SENSOR, EXPOSURES)))
        peers = [
            ("OpenCV Debevec", _debevec(stack.frames), ours_s, 3),
            ("colour-hdri", _colour_hdri(stack.frames), ours_s, 10),
            ("HDRutils, both from DNG files", lambda: _hdrutils(paths), merged_s, 10),
        ]
        for name, merge, our_s, target in peers:
            theirs_s, found = timed(merge, repeats=2, warm=False)
            yield faster(JOB, name, our_s, theirs_s, target)
            error = _error(np.squeeze(found), stack.truth)
            yield Row(JOB, f"squared error of {name.split(',')[0]} / ours", error / ours_error, at_least=1)
        yield faster(JOB, "HDRutils, both from DNG files to RGB", files_s, theirs_s)
