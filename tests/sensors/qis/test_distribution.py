import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import napari_hdrsense as hs
from napari_hdrsense.sensors.qis.distribution import response_table


def chances(max_count, noise, photons):
    """P(Y = y) by brute force."""
    k = np.arange(400)[:, None]
    edges = np.r_[-np.inf, np.arange(max_count) + 0.5, np.inf]
    return stats.poisson.pmf(k[:, 0], photons) @ np.diff(stats.norm.cdf(edges, k, max(noise, 1e-9)), axis=1)


@pytest.mark.parametrize(
    ("max_count", "noise", "photons", "mean", "variance", "slope", "snr_db"),
    [
        (1, 0, 1, 0.632121, 0.232544, 0.367879, -2.351),
        (1, 0.25, 0.01, 0.032249, 0.031209, 0.945228, -25.432),
        (1, 0.25, 0.5, 0.400369, 0.240074, 0.585833, -4.469),
        (1, 0.25, 6, 0.997239, 0.002753, 0.002704, -10.194),
        (3, 0.25, 1.5, 1.412418, 1.081683, 0.800915, 1.253),
        (7, 0.25, 4, 3.914302, 3.325620, 0.887893, 5.790),
        (7, 0.8, 4, 3.901064, 3.751035, 0.866209, 5.052),
        (15, 2, 12, 11.451415, 10.102571, 0.739936, 8.923),
    ],
)
def test_moments_of_the_exact_distribution(max_count, noise, photons, mean, variance, slope, snr_db):
    table = response_table(max_count, noise)
    found = table.mean_at(photons), table.variance_at(photons), table.slope_at(photons)
    assert found == pytest.approx((mean, variance, slope), rel=3e-5, abs=1e-6)
    sensor = hs.QisSensor(max_count=max_count, read_noise_e=noise)
    assert hs.predict_snr_db(sensor, [hs.Exposure(1.0, 100)], photons) == pytest.approx(snr_db + 20, abs=2e-3)


@pytest.mark.parametrize(
    ("max_count", "noise", "exposures", "range_db"),
    [
        (1, 0.25, [(1, 4000)], 74.3),
        (1, 0.25, [(1, 1000), (0.1, 1000), (0.01, 1000), (0.001, 1000)], 126.8),
        (3, 0, [(1, 1333)], 87.4),
        (1, 0, [(1, 4000)], 94.6),
    ],
)
def test_dynamic_ranges_of_the_papers(max_count, noise, exposures, range_db):
    sensor = hs.QisSensor(max_count=max_count, read_noise_e=noise)
    levels = np.arange(max_count + 1)

    def squared_snr_less_one(log_flux):
        total = 0.0
        for time, frames in exposures:
            if (photons := np.exp(log_flux) * time) < 25:
                below, here, above = (chances(max_count, noise, photons * k) for k in (0.999, 1, 1.001))
                total += (
                    frames * ((above - below) @ levels / 0.002) ** 2 / (here @ (levels - here @ levels) ** 2)
                )
        return total - 1

    shortest = min(time for time, _ in exposures)
    ends = [
        brentq(squared_snr_less_one, *np.log(span)) for span in ((1e-6, 1), (1 / shortest, 24 / shortest))
    ]
    found = hs.dynamic_range_db(sensor, [hs.Exposure(*e) for e in exposures])
    assert found == pytest.approx(20 * np.diff(ends)[0] / np.log(10), abs=0.005)
    assert found == pytest.approx(range_db, abs=0.2)


def test_variance_survives_deep_saturation():
    assert response_table(1, 0.0).variance_at(45.0) == pytest.approx(np.exp(-45), rel=1e-3, abs=0)


def test_a_deep_counter_is_poisson_plus_rounded_read_noise():
    table = response_table(4000, 2.0)
    assert (table.mean_at(900.0), table.variance_at(900.0)) == pytest.approx((900, 904 + 1 / 12), rel=1e-5)


@pytest.mark.parametrize(
    ("max_count", "noise", "photons"), [(1, 0.25, 0.3), (7, 0.8, 4), (3, 0, 2), (31, 0.4, 25)]
)
def test_simulated_frames_follow_the_distribution(max_count, noise, photons):
    sensor = hs.QisSensor(max_count=max_count, read_noise_e=noise, dark_current_e_s=photons / 4)
    frames = hs.simulate(np.full((100, 100), 0.75 * photons), sensor, [hs.Exposure(1.0, 20)]).frames
    seen = np.bincount(frames.ravel(), minlength=max_count + 1)
    expected = chances(max_count, noise, photons) * frames.size
    assert np.all(np.abs(seen - expected) < 4.5 * np.sqrt(expected) + 2)
