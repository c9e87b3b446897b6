import numpy as np

from napari_hdrsense.model.result import snr_db_from_sigma


def test_decibels_equal_numpys():
    rng = np.random.default_rng(0)
    flux, sigma = (10 ** rng.uniform(-6, 6, (2, 3, 50, 700))).astype(np.float32)
    expected = np.clip(20 * np.log10(flux.astype(float) / sigma), -20, 200)
    np.testing.assert_allclose(snr_db_from_sigma(flux, sigma), expected, atol=3e-5)


def test_no_signal_and_no_reading_lie_on_the_floor():
    found = snr_db_from_sigma(np.array([0, -5, 7, 0, 1e38]), np.array([1, 1, 0, 0, 1e-38]))
    assert found.tolist() == [-20, -20, -20, -20, 200]
