"""Peak memory, each job in a process of its own. Linux only, since it reads the kernel's high-water mark."""

import multiprocessing
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import napari_hdrsense as hs

from . import camera, packed
from .harness import Row, require


def _megabytes(name: str) -> float:
    return int(re.findall(rf"{name}:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def _apart(job: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def _packed_peak(folder: Path, frames: int) -> float:
    packed.ours(folder, frames)
    return _megabytes("VmHWM")


def _camera_peak(file: Path) -> tuple[float, float]:
    """What loading and merging add to a warm process, and the size of the frames plus flux, SNR and flags."""
    hs.reconstruct(camera.bracket((400, 400)))
    before = _megabytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")
    frames = np.load(file)
    result = hs.reconstruct(hs.Stack(frames, camera.SENSOR, camera.EXPOSURES))
    return _megabytes("VmHWM") - before, sum(
        a.nbytes for a in (frames, result.flux, result.snr_db, result.flags)
    ) / 1e6


def _batch_peaks(folder: Path) -> tuple[float, float]:
    stack = camera.bracket((500, 600))
    inputs = [hs.write_stack(folder / f"stack{number}", stack.replace(truth=None)) for number in range(200)]
    peaks: list[float] = []
    rows = hs.run_batch(inputs, folder / "out", on_row=lambda _: peaks.append(_megabytes("VmHWM")))
    require(all(row.status == "done" for row in rows), "a stack of the batch failed")
    return peaks[19], peaks[-1]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        peaks = []
        for frames in (6_000, 60_000):
            packed.write_acquisition(folder := Path(scratch, f"acq{frames}"), frames)
            packed.ours(folder, frames)  # so that the compiler's own memory is not what is measured
            peaks.append(_apart(_packed_peak, folder, frames))
        detail = f"{peaks[1]:.0f} MB against {peaks[0]:.0f} MB"
        yield Row("60,000 packed frames", "peak / peak of 6,000", peaks[1] / peaks[0], detail, at_most=1.25)
        yield Row("60,000 packed frames", "peak / 700 MB", peaks[1] / 700, at_most=1)
    with tempfile.TemporaryDirectory() as scratch:
        np.save(file := Path(scratch, "frames.npy"), camera.bracket().frames)
        used, needed = _apart(_camera_peak, file)
        yield Row(
            camera.JOB,
            "peak / input + output",
            used / needed,
            f"{used:.0f} MB against {needed:.0f} MB",
            at_most=1.5,
        )
        early, late = _apart(_batch_peaks, Path(scratch))
        yield Row(
            "Batch of 200",
            "peak / peak of 20",
            late / early,
            f"{late:.0f} MB against {early:.0f} MB",
            at_most=1.05,
        )
