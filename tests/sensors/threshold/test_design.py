import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_hdrsense as hs
from napari_hdrsense.sensors.threshold.bits import bit_information
from napari_hdrsense.sensors.threshold.design import (
    best_threshold,
    bisect_thresholds,
    oracle_thresholds,
    threshold_range,
)

SENSOR = hs.ThresholdSensor(5)


@pytest.mark.parametrize(
    ("q", "photons", "expected"),
    [(1, 0.5, 1.541494), (8, 7.7, 0.083170), (30, 20, 0.007339), (50, 49.9, 0.012747)],
)
def test_the_fisher_information_of_one_bit(q, photons, expected):
    information = SENSOR.information(np.array(photons / 2), hs.Exposure(2, threshold=q))
    assert information / (25 * 2**2) == pytest.approx(expected, abs=1e-6)


@given(st.floats(0.01, 900))
def test_the_best_threshold_is_next_to_the_brute_force_one(photons):
    information = bit_information(np.arange(1, 1200), photons)
    q = best_threshold(photons, 1)
    assert 10 * np.log10(information.max() / information[q - 1]) < 1 / q


def test_the_range_ends_where_simulated_pixels_stop_being_recovered():
    lowest, highest = threshold_range(70, SENSOR, 1, 4, success=0.9)

    def recovered(q):
        stack = hs.simulate(np.full((50, 50), 70.0), SENSOR, [hs.Exposure(1, 4, threshold=q)])
        return np.mean(hs.reconstruct(stack).flags == 0)

    assert min(recovered(lowest), recovered(highest)) > 0.89
    assert max(recovered(lowest - 1), recovered(highest + 1)) < 0.91


def test_too_little_light_has_no_range():
    with pytest.raises(hs.HdrSenseError, match="more frames"):
        threshold_range(1e-4, SENSOR, 1, 1)


@pytest.mark.parametrize("kernel", ["box", "bilinear"])
@pytest.mark.parametrize("block", [1, 4])
def test_bisection_finds_the_level_of_each_block(kernel, block):
    flux = np.kron(np.geomspace([0.3, 5], [40, 900], 4), np.ones((12, 12)))[:-1, :-2]
    found = bisect_thresholds(flux * 1e3, hs.ThresholdSensor(5, kernel), 1e-3, block=block)
    assert np.quantile(np.abs(found - oracle_thresholds(flux, 1)) / np.sqrt(flux + 1), 0.8) < 0.7
    assert np.all(found[:block, -1] == found[0, -1])


def test_bisection_on_a_real_scene_is_as_good_as_knowing_it(shared_data):
    scene = hs.read_scene(shared_data / "scenes" / "lebombo_1k.hdr").mean(axis=-1, dtype=float)[::4, ::4]
    truth = 50 * np.clip(scene / np.quantile(scene, 0.99), 0, 1) ** 0.45

    def psnr_db(threshold):
        flux = hs.reconstruct(hs.simulate(truth, SENSOR, [hs.Exposure(1, 10, threshold=threshold)])).flux
        return 10 * np.log10(50**2 / np.mean((flux - truth) ** 2))

    pixels, blocks = (psnr_db(bisect_thresholds(truth, SENSOR, 1, block=block)) for block in (1, 5))
    assert pixels > max(psnr_db(oracle_thresholds(truth, 1)) - 0.2, 42)
    assert pixels > blocks > max(psnr_db(q) for q in (15, 25, 35)) + 3


@pytest.mark.parametrize(
    "options", [{"block": 0}, {"frames": 0}, {"highest": 0}, {"flux": [[np.nan]]}, {"flux": [1]}]
)
def test_bad_searches_are_refused(options):
    with pytest.raises(hs.HdrSenseError):
        bisect_thresholds(**{"flux": [[1.0]], "sensor": SENSOR, "time_s": 1, **options})
