"""A z-stack from a camera whose figures are unknown, beside the same pixels as one image."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

import napari_hdrsense as hs

from .harness import Row, in_turns, ramp_scene, require, timed

SENSOR = hs.CameraSensor(2.0, 100, 3.0, 1.0, 100, 16383)
EXPOSURES = [hs.Exposure(time_s) for time_s in (1e-3, 8e-3, 64e-3)]
DOWN, ACROSS, SIDE = 8, 9, 512
JOB = "72 planes of 512 × 512 × 3"


def z_stack() -> tuple[hs.Stack, np.ndarray]:
    """The stack, with nothing known of its camera, and its true flux in DN/s."""
    focus = np.exp(-(np.linspace(-1.5, 1.5, DOWN * ACROSS, dtype=np.float32) ** 2))
    truth = focus[:, None, None] * ramp_scene((SIDE, SIDE), 3e3, 2e7)
    frames = np.asarray(hs.simulate(truth, SENSOR, EXPOSURES).data)
    return hs.Stack(frames, hs.CameraSensor(), EXPOSURES), truth / 2.0


def _side_by_side(planes: np.ndarray) -> np.ndarray:
    tiles = planes.reshape(DOWN, ACROSS, -1, SIDE, SIDE).transpose(2, 0, 3, 1, 4)
    return np.ascontiguousarray(tiles).reshape(-1, DOWN * SIDE, ACROSS * SIDE)


def _other_shapes(stack: hs.Stack) -> Iterator[tuple[str, hs.Stack]]:
    """The same readings as three channels, and as small planes of every fourth pixel."""
    axes = [hs.Axis(name) for name in ("z", "channel", "y", "x")]
    dyes = stack.frames.reshape(-1, 3, *stack.shape[1:])
    yield "24 planes in 3 channels", stack.replace(frames=dyes, axes=axes)
    small = [stack.frames[..., y::4, x::4] for y in range(4) for x in range(4)]
    yield "1152 planes of 128 × 128 × 3", stack.replace(frames=np.concatenate(small))


def _time_s(stack: hs.Stack) -> float:
    return timed(lambda: hs.reconstruct(stack))[0]


def _working_bytes(stack: hs.Stack) -> int:
    """The most memory that a run takes beside its input and its output."""
    tracemalloc.start()
    result = hs.reconstruct(stack)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - sum(a.nbytes for a in (result.flux, result.snr_db, result.sigma, result.flags))


def run() -> Iterator[Row]:
    stack, truth = z_stack()
    single = hs.Stack(_side_by_side(stack.frames), stack.sensor, EXPOSURES)
    flux = hs.reconstruct(single).flux
    require(abs(np.median(flux / _side_by_side(truth)) - 1) < 0.01, "the image is far from the truth")
    require(abs(np.median(hs.reconstruct(stack).flux / truth) - 1) < 0.01, "the series is far from the truth")
    for job, series in ((JOB, stack), *_other_shapes(stack)):
        mean = np.mean(hs.reconstruct(series).flux, dtype=float)
        require(abs(mean / truth.mean() - 1) < 0.01, f"the mean of {job} is far from the truth")
        series_s, single_s = in_turns(partial(_time_s, series), partial(_time_s, single))
        detail = f"{series_s:.3g} s against {single_s:.3g} s"
        yield Row(job, "time / the same pixels as one image", series_s / single_s, detail, at_most=2)

    longer = hs.Stack(np.tile(stack.frames, (4, 1, 1, 1)), stack.sensor, EXPOSURES)
    few, many = _working_bytes(stack), _working_bytes(longer)
    detail = f"{many / 1e6:.0f} MB against {few / 1e6:.0f} MB, beside input and output"
    yield Row("288 planes of 512 × 512 × 3", "working memory / that of 72", many / few, detail, at_most=1.25)
