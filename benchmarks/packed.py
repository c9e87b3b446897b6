"""24,000 packed SPAD512 frames, from cached files to an HDR image."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import napari_hdrsense as hs

from .harness import Row, faster, ramp_scene, require, timed

SPAD = hs.QisSensor(read_noise_e=0)
TIME_S = 1e-6
FILE_FRAMES = 1000
FRAMES = 24_000
JOB = "24,000 packed frames"


def write_acquisition(folder: Path, frames: int) -> np.ndarray:
    """Write SPAD512 files of one simulated thousand frames, over and over; give those frames, packed."""
    stack = hs.simulate(ramp_scene((512, 512), 1e4, 3e6), SPAD, [hs.Exposure(TIME_S, FILE_FRAMES)])
    packed = np.packbits(np.asarray(stack.data), axis=-1)
    folder.mkdir()
    for number in range(frames // FILE_FRAMES):
        packed.tofile(folder / f"RAW{number:05}.bin")
    return packed


def ours(folder: Path, frames: int) -> hs.Result:
    return hs.reconstruct(hs.read_stack(folder, SPAD, [hs.Exposure(TIME_S, frames)]))


def _numpy_loop(folder: Path) -> np.ndarray:
    total = np.zeros((512, 512), np.uint32)
    for file in sorted(folder.iterdir()):
        for chunk in np.fromfile(file, np.uint8).reshape(-1, 50, 512, 64):
            total += np.unpackbits(chunk, axis=-1).sum(axis=0, dtype=np.uint32)
    return np.rot90(-np.log1p(total / -(FRAMES + 0.5)) / TIME_S)


def _just_read(folder: Path) -> None:
    buffer = bytearray(2**20)
    for path in sorted(folder.iterdir()):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def _photoncube(file: Path, out: Path) -> None:
    from photoncube import PhotonCube

    cube = PhotonCube.open(str(file))
    cube.set_range(0, FRAMES, FRAMES)
    cube.save_images(str(out))


def run() -> Iterator[Row]:
    from PIL import Image

    with tempfile.TemporaryDirectory() as scratch:
        folder, cube, pictures = (Path(scratch, name) for name in ("acq00000", "cube.npy", "pictures"))
        packed = write_acquisition(folder, FRAMES)
        ours_s, result = timed(lambda: ours(folder, FRAMES), repeats=5)
        numpy_s, flux = timed(lambda: _numpy_loop(folder), repeats=2, warm=False)
        require(np.allclose(result.flux, flux, rtol=1e-3), "the flux differs from the NumPy loop's")
        yield faster(JOB, "unpackbits loop", ours_s, numpy_s, 6)
        read_s, _ = timed(lambda: _just_read(folder), repeats=5)
        rate = f"{FRAMES / ours_s:,.0f} frames/s, {FRAMES * 32768 / ours_s / 1e9:.1f} GB/s"
        yield Row(JOB, "time / reading the bytes", ours_s / read_s, f"{rate}; the aim is 1.5")
        np.save(cube, np.tile(packed, (FRAMES // FILE_FRAMES, 1, 1)))
        pictures.mkdir()
        cube_s, _ = timed(lambda: _photoncube(cube, pictures), repeats=2, warm=False)
        mean = np.rot90(np.asarray(Image.open(next(pictures.iterdir())).convert("L"))) / 255
        require(np.abs(mean + np.expm1(-result.flux * TIME_S)).max() < 0.01, "photoncube's mean differs")
        yield faster(JOB, "photoncube", ours_s, cube_s, 20)
