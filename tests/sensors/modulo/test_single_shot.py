import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.restoration import unwrap_phase

import napari_hdrsense as hs
from napari_hdrsense.model.work import Work
from napari_hdrsense.sensors.modulo.breaks import cheapest_levels

SENSOR = hs.ModuloSensor(8, 0.01, 0.3)


def single_shot(counts):
    return hs.reconstruct(hs.Stack(counts[None] % 256, SENSOR, [hs.Exposure(0.5)]), method="single-shot")


def smooth_scene(seed, steepest):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(60, 80)), 6)
    slope = max(np.abs(np.diff(field, axis=axis)).max() for axis in (0, 1))
    return np.floor((field - field.min()) * steepest / slope) + 5


@given(st.integers(0, 999), st.floats(1, 126))
def test_smooth_scenes_are_exact(seed, steepest):
    counts = smooth_scene(seed, steepest)
    result = single_shot(counts)
    np.testing.assert_array_equal(result.flux, counts / 0.5)
    np.testing.assert_array_equal(result.maps["rollovers"], counts // 256)
    assert not result.flags.any()


@pytest.mark.parametrize("seed", range(4))
def test_bad_pixels_in_a_smooth_scene_do_not_spread(seed):
    counts, rng = smooth_scene(seed, 50), np.random.default_rng(seed)
    bad = rng.random(counts.shape) < 0.02
    result = single_shot(np.where(bad, rng.choice([np.nan, 0, 90, 200], counts.shape), counts))
    assert np.mean(result.flux[~bad] == counts[~bad] / 0.5) > 0.995


@given(st.integers(0, 9999))
def test_the_flow_finds_the_levels_that_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    tail, head = np.array([[0, 1, 0, 1, 2, 3, 4], [1, 2, 3, 4, 5, 4, 5]])
    # Steps that two levels can nearly satisfy, so that no arc falls short twice and weakens.
    hidden = rng.integers(0, 2, 6)
    step = hidden[head] - hidden[tail]
    costs = rng.integers(50, 99, (2, 7))
    wrong = rng.integers(7)
    step[wrong], costs[:, wrong] = 0, 5

    def cost(level):
        short = step - (level[head] - level[tail])
        return np.sum(np.where(short > 0, short * costs[0], -short * costs[1]))

    edges = np.stack([tail, head, step, *costs], axis=1).astype(np.int32)
    found = cheapest_levels((edges,), np.zeros(6, np.int64), Work())
    assert cost(found) == min(cost(np.array(level)) for level in itertools.product(range(3), repeat=6))


def test_more_pixels_of_real_scenes_are_right_than_with_scikit_image(shared_data):
    ours, theirs, trusted = [], [], []
    for path, share in itertools.product(sorted((shared_data / "scenes").iterdir()), (0.95, 0.995)):
        scene = np.maximum(hs.read_scene(path).mean(axis=-1, dtype=float)[::3, ::3], 0)
        signal = scene / np.quantile(scene, share) * 600
        counts = np.maximum(
            np.floor(np.random.default_rng(0).normal(signal, np.sqrt(0.01 * signal + 0.3))), 0
        )
        result = single_shot(counts)
        right = result.maps["rollovers"] == counts // 256
        ours.append(right.mean())
        trusted.append(right[result.flags == 0].mean())
        # The peer knows the rollovers only up to a constant, so it is granted the best one.
        offsets = np.rint(unwrap_phase((counts % 256 / 128 - 1) * np.pi) / (2 * np.pi) + 0.5 - counts / 256)
        theirs.append(np.unique(offsets, return_counts=True)[1].max() / counts.size)
    assert np.mean(ours) > np.mean(theirs)
    assert np.mean(np.greater(ours, theirs)) > 0.7
    assert np.median(trusted) > 0.999
