import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import napari_hdrsense as hs
from napari_hdrsense.model.frames import ArrayFrames, frames_of

VALUES = np.arange(2 * 5 * 3 * 4).reshape(2, 5, 3, 4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hs.Exposure(time_s=0), "must be positive"),
        (lambda: hs.Exposure(time_s=-1), "must be positive"),
        (lambda: hs.Exposure(time_s=float("nan")), "finite"),
        (lambda: hs.Exposure(1, frames=0), "frames is 0"),
        (lambda: hs.Exposure(1, threshold=2.5), "whole number"),
        (lambda: hs.QisSensor(max_cont=3), "Did you mean 'max_count'"),
        (lambda: hs.QisSensor(read_noise_e=-1), "read_noise_e is -1"),
        (lambda: hs.CameraSensor(black_level_dn=300, white_level_dn=255), "below the white level"),
        (lambda: hs.CameraSensor(cfa="RGB"), "no mosaic"),
        (lambda: hs.Stack(VALUES, None, [hs.Exposure(1, 4)]), "5 frames but the exposures add up to 4"),
        (lambda: hs.Stack([np.zeros((2, 2)), np.zeros((3, 3))]), "differ in size"),
        (lambda: hs.Stack(np.zeros((0, 2, 2))), "non-empty"),
        (lambda: hs.Stack(VALUES, "qis"), "Give a model"),
        (lambda: hs.Stack(VALUES, None, []), "at least one exposure"),
    ],
)
def test_refusals_name_the_cause(make, words):
    with pytest.raises(hs.HdrSenseError, match=words):
        make()


def test_a_stack_of_unknown_kind_is_a_camera_with_unknown_times():
    stack = hs.Stack(VALUES)
    assert stack.sensor == hs.CameraSensor()
    assert [e.time_s for e in stack.exposures] == [None] * 5
    with pytest.raises(hs.HdrSenseError, match="time of every exposure is missing"):
        hs.reconstruct(stack)


def test_models_with_maps_compare_hash_and_pickle_by_value():
    one, same, other = (hs.Exposure(1, threshold=np.full((2, 2), q)) for q in (3, 3, 4))
    assert one == same == pickle.loads(pickle.dumps(one))
    assert len({one, same, other}) == 2


@given(basic_indices(VALUES.shape), st.permutations(range(4)))
def test_lazy_frames_index_like_numpy(key, order):
    frames = ArrayFrames(VALUES.transpose(np.argsort(order)), tuple(order))
    np.testing.assert_array_equal(frames[key], VALUES[key])


def test_the_dask_view_leads_back_to_its_source_until_it_is_changed():
    stack = hs.Stack(ArrayFrames(VALUES))
    assert isinstance(stack.frames, da.Array)
    np.testing.assert_array_equal(stack.frames.compute(), VALUES)
    assert frames_of(stack.frames) is stack.source
    stack.frames[0] = 7
    assert frames_of(stack.frames)[0].max() == 7
