import numpy as np
import pytest

import napari_hdrsense as hs
from napari_hdrsense.sensors.modulo.calibrate import calibrate_modulo

RAMP = np.tile(np.linspace(0, 1, 200), (100, 1))


def repeats(signal, count, shot=0.4, read=9.0, seed=0):
    noisy = np.random.default_rng(seed).normal(signal, np.sqrt(shot * signal + read), (count, *signal.shape))
    return (np.maximum(np.floor(noisy), 0) % 4096).astype(np.uint16)


def flats(levels, count=4):
    return np.array([repeats(np.full((100, 100), v), count, seed=i) for i, v in enumerate(levels)])


@pytest.mark.parametrize(
    ("frames", "rolls_over"),
    [
        (repeats(RAMP**3 * 3800, 16), False),
        (repeats(RAMP**4 * 30_000, 16), True),
        (repeats(np.random.default_rng(0).random((100, 200)) ** 3 * 3800, 16), False),
        (flats([0, 3000]), False),
        (flats([20, 300, 1000, 3000], count=2), False),
        (flats([9000, 0, 700, 4096, 30_000]), True),
    ],
    ids=["scene", "wrapped scene", "speckle", "dark and flat", "pairs", "wrapped flats"],
)
def test_both_figures_are_recovered(frames, rolls_over):
    fit = calibrate_modulo(frames)
    assert fit.sensor.shot_variance == pytest.approx(0.4, rel=0.03)
    assert fit.sensor.read_variance == pytest.approx(9, rel=0.08)
    np.testing.assert_allclose(fit.fitted_dn2, fit.variance_dn2, rtol=0.06)
    assert ["rolled over" in warning for warning in fit.warnings] == [True] * rolls_over


def test_missing_readings_are_left_out():
    frames = repeats(RAMP**2 * 3000, 8).astype(np.float32)
    frames[3, ::7, ::5], frames[0, 1, 1] = np.nan, np.inf
    assert calibrate_modulo(frames).sensor.shot_variance == pytest.approx(0.4, rel=0.03)


def test_flicker_is_reported():
    frames = np.array([repeats(RAMP * 3000 * gain, 1, seed=i)[0] for i, gain in enumerate([1, 1.1] * 4)])
    assert "steady" in " ".join(calibrate_modulo(frames).warnings)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (np.zeros((1, 8, 8)), "two repeats"),
        (np.zeros((8, 8)), "two repeats"),
        (np.zeros((4, 8, 8)), "one brightness"),
        (np.full((4, 8, 8), np.nan), "one brightness"),
        (flats([500])[0], "one brightness"),
        (np.full((4, 8, 8), 5000), "bit depth"),
    ],
)
def test_unusable_frames_are_refused(frames, words):
    with pytest.raises(hs.HdrSenseError, match=words):
        calibrate_modulo(frames)
