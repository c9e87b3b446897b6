"""Small images that are taken several at a time come out as they would one by one."""

import dask.array as da
import numpy as np
import pytest

import napari_hdrsense as hs
from napari_hdrsense.model.axes import Axis
from napari_hdrsense.model.frames import ArrayFrames
from napari_hdrsense.reconstruction import job as jobs
from napari_hdrsense.reconstruction.reconstruct import Reconstruction
from napari_hdrsense.reconstruction.sum_cache import SumCache

CAMERA = hs.CameraSensor(2.0, 100, 3.0, 1.0, 100, 4095)
BRACKET = [hs.Exposure(0.01), hs.Exposure(0.04), hs.Exposure(0.16)]
REPEATS = [hs.Exposure(0.01, 3), hs.Exposure(0.08, 2)]


def series(leading=(24,), shape=(70, 93), sensor=CAMERA, exposures=BRACKET, scale=1):
    y, x = np.indices(shape)
    levels = np.random.default_rng(0).uniform(0.3, 1, (*leading, 1, 1)) * scale
    flux = levels * 2e3 * np.exp(1.2 * (np.sin(x / 11) + np.cos(y / 9)))
    return hs.Stack(np.array(hs.simulate(flux, sensor, exposures, rng=0).data), sensor, exposures)


def of_two_dyes():
    axes = [Axis("time"), Axis("z"), Axis("channel", time_factors=(1, 2)), Axis("y"), Axis("x")]
    stack = series((3, 4, 2))
    return stack.replace(axes=axes, frames=da.from_array(stack.data))


def with_maps():
    flat, offset = np.random.default_rng(1).uniform(0.9, 1.1, (2, 70, 93))
    return series(sensor=CAMERA.replace(maps=hs.PixelMaps(flat=flat, offset_dn=offset)))


def with_gaps():
    frames = series().data.astype(np.float32)
    frames[5, 1, :9] = np.nan
    return hs.Stack(frames, CAMERA, BRACKET)


def with_late_clipping():
    scale = np.where(np.arange(24) == 22, 8, 1)[:, None, None]
    return series(scale=scale).replace(sensor=hs.CameraSensor())


STACKS = {
    "two dyes": of_two_dyes,
    "maps": with_maps,
    "gaps": with_gaps,
    "late clipping": with_late_clipping,
    "repeats": lambda: series(exposures=REPEATS),
    "colour": lambda: hs.Stack(series((16, 3)).data, CAMERA, BRACKET, colour=True),
    "odd mosaic": lambda: series(
        shape=(69, 96), sensor=CAMERA.replace(cfa="RGGB", black_level_dn=(90, 100, 110, 120))
    ),
    "QIS": lambda: series(sensor=hs.QisSensor(), exposures=[hs.Exposure(t, 16) for t in (1e-4, 1e-3)]),
}


@pytest.fixture(autouse=True)
def few_sampled(monkeypatch):
    monkeypatch.setattr(jobs, "_SAMPLED_IMAGES", 6)
    monkeypatch.setattr(jobs, "_ZONES", 16)


@pytest.mark.parametrize("name", STACKS)
def test_each_image_gets_what_it_would_alone(name, monkeypatch):
    stack = STACKS[name]()
    job = Reconstruction(stack)
    assert len(job.groups(job.indices)) <= len(job.indices) / 2
    together = job.result()
    monkeypatch.setattr(jobs.Job, "_may_be_tall", False)
    alone = hs.reconstruct(stack, lazy=False)
    for array in ("flux", "sigma", "snr_db", "flags"):
        np.testing.assert_array_equal(getattr(together, array), getattr(alone, array))
    assert together.warnings == alone.warnings


@pytest.mark.parametrize("z", [0, 13, 23])
def test_a_ghost_is_found_in_its_own_image(z):
    stack = series()
    stack.data[z, 1, 20:50, 30:70] = stack.data[z, 1, ::-1, ::-1][:30, :40]
    assert [f.images for f in hs.reconstruct(stack).findings if f.code == "ghosts"] == [((z,),)]


def test_a_further_run_reads_no_frames():
    stack, cache = series(exposures=REPEATS), SumCache()
    stack = stack.replace(frames=ArrayFrames(stack.data))
    first = Reconstruction(stack, cache=cache).result()
    stack.data.array = None
    *_, again = Reconstruction(stack, cache=cache).growing((7,))
    np.testing.assert_array_equal(again.flux, first.flux)
