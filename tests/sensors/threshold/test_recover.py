import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import minimize
from scipy.special import gammaincinv
from scipy.stats import poisson

import napari_hdrsense as hs
from napari_hdrsense.model.sums import ExposureSum
from napari_hdrsense.model.work import Work
from napari_hdrsense.sensors.threshold import admm
from napari_hdrsense.sensors.threshold.counts import pixel_bits
from napari_hdrsense.sensors.threshold.design import oracle_thresholds

BOX, BILINEAR = hs.ThresholdSensor(5), hs.ThresholdSensor(3, "bilinear")
ROUTES = [{"method": "closed-form"}, {}, {"prior": "total-variation"}, {"prior": "denoiser"}]


def at_jots(image, sensor, *, smooth=True):
    order = int(smooth and sensor.kernel == "bilinear")
    return ndimage.zoom(np.asarray(image, float), sensor.jots, order=order, grid_mode=True, mode="nearest")


def thresholds_at_jots(exposure, shape, sensor):
    return at_jots(np.broadcast_to(exposure.threshold, shape), sensor, smooth=False)


def count_ones(flux, sensor, exposures, seed=0):
    """Poisson photons against each threshold, apart from the product's sampler."""
    rng, light = np.random.default_rng(seed), at_jots(flux, sensor)
    sums = []
    for e in exposures:
        ones = rng.poisson(light * e.seconds, (e.frames, *light.shape)) >= thresholds_at_jots(
            e, flux.shape, sensor
        )
        sums.append(ExposureSum(e, ones.sum(axis=0, dtype=np.uint16), e.frames))
    return tuple(sums)


def recover(sensor, sums, threads=2, **options):
    def blur(image, sigma):
        return ndimage.gaussian_filter(image, sigma)

    return sensor.estimate(sums, hs.Settings(**options), Work(threads=threads), blur)


def ramp(low, high, shape=(60, 120)):
    return np.tile(np.geomspace(low, high, shape[1]), (shape[0], 1))


def oracle(flux, frames=10):
    return [hs.Exposure(1e-3, frames, threshold=oracle_thresholds(flux, 1e-3))]


def assert_snr_is_true(truth, estimate):
    bands, checked = np.floor(np.log(np.maximum(truth, 1e-9)) / np.log(3)), 0
    for level in np.unique(bands):
        band = (bands == level) & (estimate.flags == 0)
        if band.sum() > 1500 and np.median(truth[band] / estimate.sigma[band]) > 10**0.5:
            ratio = np.mean((estimate.flux - truth)[band] ** 2) / np.mean(estimate.sigma[band] ** 2)
            assert abs(10 * np.log10(ratio)) < 0.5, level
            checked += 1
    assert checked >= 2


@pytest.mark.parametrize("q", [1, 8, 50, 300, 40_000])
def test_admm_reaches_the_closed_form_for_a_box_even_from_a_poor_start(q):
    truth = q + q**0.5 * np.random.default_rng(0).uniform(-0.8, 1, (12, 14))
    sums = count_ones(truth, BOX, [hs.Exposure(1, 10, threshold=q)])
    expected = gammaincinv(q, sums[0].mean.reshape(12, 5, 14, 5).mean(axis=(1, 3)))
    for method in BOX.methods:
        np.testing.assert_allclose(recover(BOX, sums, method=method).flux, expected, rtol=1e-3)
    for start in (q / 5, q * 5.0):
        solver = admm.Admm(pixel_bits(sums, 5, Work()), np.full((12, 14), start), None, Work())
        assert solver.run(1e-5, 300, Work())
        np.testing.assert_allclose(solver.image, expected, rtol=1e-3)


@pytest.mark.parametrize("sensor", [BOX, BILINEAR, hs.ThresholdSensor(2, "bilinear")])
@pytest.mark.parametrize("setup", ["map", "thresholds", "times"])
def test_admm_agrees_with_a_general_optimiser(sensor, setup):
    truth = np.random.default_rng(1).uniform(3, 12, (5, 6))
    exposures = {
        "map": [hs.Exposure(1, 40, threshold=oracle_thresholds(truth, 1))],
        "thresholds": [hs.Exposure(1, 20, threshold=q) for q in (4, 11)],
        "times": [hs.Exposure(1, 30, threshold=1), hs.Exposure(0.1, 90, threshold=1)],
    }[setup]
    sums = count_ones(truth, sensor, exposures)
    levels = [thresholds_at_jots(e, truth.shape, sensor) for e in exposures]

    def cost(flux):
        light = at_jots(flux.reshape(truth.shape), sensor)
        return -sum(
            np.sum(
                part.total * poisson.logsf(q - 1, light * part.exposure.seconds)
                + (part.count - part.total) * poisson.logcdf(q - 1, light * part.exposure.seconds)
            )
            for part, q in zip(sums, levels, strict=True)
        )

    best = minimize(cost, truth.ravel(), method="L-BFGS-B", bounds=[(0.1, 30)] * 30, options={"ftol": 1e-13})
    estimate = recover(sensor, sums)
    np.testing.assert_allclose(estimate.flux.ravel(), best.x, rtol=0.003)
    history = estimate.report["convergence"]
    assert history["objective"][-1] == pytest.approx(best.fun, rel=1e-4)
    assert len({len(values) for values in history.values()}) == 1
    assert max(history["primal"][-1], history["dual"][-1]) < 1e-4


@pytest.mark.parametrize("route", ROUTES[:2])
@pytest.mark.parametrize("setup", ["oracle", "single", "thresholds", "times"])
def test_the_snr_map_is_true_for_a_box(route, setup):
    truth = ramp(1e2, 8e3, (80, 120)) if setup == "single" else ramp(5e2, 4e4, (80, 120))
    exposures = {
        "oracle": oracle(truth),
        "single": [hs.Exposure(5e-4, 10, threshold=1)],
        "thresholds": [hs.Exposure(1e-3, 4, threshold=q) for q in (1, 5, 12, 24, 38)],
        "times": [hs.Exposure(time, 6, threshold=2) for time in (4e-3, 5e-4, 6e-5)],
    }[setup]
    assert_snr_is_true(truth, recover(BOX, count_ones(truth, BOX, exposures), **route))


@pytest.mark.parametrize("sensor", [BOX, BILINEAR])
@pytest.mark.parametrize("name", ["StillLife.exr", "empty_warehouse_01_1k.hdr"])
def test_the_snr_map_is_true_on_real_scenes(shared_data, sensor, name):
    scene = hs.read_scene(shared_data / "scenes" / name).mean(axis=-1, dtype=float)[::5, ::5]
    truth = np.clip(scene / np.quantile(scene, 0.98), 0, 1) ** 0.45 * 5e4
    assert_snr_is_true(truth, recover(sensor, count_ones(truth, sensor, oracle(truth, 12))))


@pytest.mark.parametrize("sensor", [BOX, BILINEAR])
def test_the_predicted_snr_matches_the_products_own_simulation(sensor):
    truth, exposures = np.full((70, 70), 7700.0), [hs.Exposure(1e-3, 20, threshold=8)]
    flux = hs.reconstruct(hs.simulate(truth, sensor, exposures)).flux[2:-2, 2:-2]
    assert flux.mean() == pytest.approx(7700, rel=0.003)
    assert 20 * np.log10(7700 / flux.std()) == pytest.approx(
        hs.predict_snr_db(sensor, exposures, 7700), abs=0.4
    )


@pytest.mark.parametrize("sensor", [BOX, BILINEAR])
@pytest.mark.parametrize("prior", ["total-variation", "denoiser"])
def test_a_prior_cuts_the_noise_of_shadows_and_highlights_and_keeps_their_means(sensor, prior):
    truth = np.kron([[6e2, 5e4]], np.ones((40, 40)))
    sums = count_ones(truth, sensor, oracle(truth, 6))
    plain, smoothed = recover(sensor, sums), recover(sensor, sums, prior=prior)
    assert not any("limit" in warning for warning in smoothed.warnings)
    for side in (np.s_[:, :34], np.s_[:, 46:]):
        assert smoothed.flux[side].std() < 0.65 * plain.flux[side].std()
        assert smoothed.flux[side].mean() == pytest.approx(truth[side].mean(), rel=0.02)


@pytest.mark.parametrize("sensor", [BOX, BILINEAR])
@pytest.mark.parametrize("route", ROUTES)
def test_threads_strips_and_order_change_nothing(sensor, route, monkeypatch):
    sums = count_ones(ramp(1, 30, (21, 17)), sensor, [hs.Exposure(t, 5, threshold=3) for t in (1, 0.2)])
    whole = recover(sensor, sums, threads=1, **route)
    monkeypatch.setattr(admm, "_STRIP_JOTS", 400)
    other = recover(sensor, sums[::-1], threads=2, **route)
    np.testing.assert_array_equal([other.flux, other.sigma], [whole.flux, whole.sigma])


@pytest.mark.parametrize("route", ROUTES[:2])
def test_a_tile_of_a_box_equals_the_whole(route):
    truth = ramp(0.01, 300, (20, 40))
    sums = count_ones(truth, BOX, [*oracle(truth * 500, 2), hs.Exposure(1, 3, threshold=40)])
    window = slice(3, 11), slice(9, 30)
    whole, tile = recover(BOX, sums, **route), recover(BOX, tuple(s.crop(window, 5) for s in sums), **route)
    assert BOX.reach(hs.Settings(**route)) == 0
    np.testing.assert_allclose([tile.flux, tile.sigma], [whole.flux[window], whole.sigma[window]], rtol=1e-6)


@pytest.mark.parametrize("sensor", [BOX, BILINEAR])
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("value", "flag"), [(0, "NO_SIGNAL"), (1, "SATURATED"), (np.nan, "MISSING")])
@pytest.mark.parametrize(("frames", "pixels", "q"), [(1, 1, 1), (3, 4, 9)])
def test_degenerate_stacks_give_finite_flagged_results(sensor, route, value, flag, frames, pixels, q):
    bits = np.full((frames, pixels * sensor.jots, pixels * sensor.jots), value, np.float32)
    result = hs.reconstruct(hs.Stack(bits, sensor, [hs.Exposure(0.5, frames, threshold=q)]), **route)
    assert np.isfinite([result.flux, result.snr_db]).all()
    assert np.all(result.flags == hs.Flag[flag]) and np.all(result.snr_db == -20)
    if value == 1:
        bound = gammaincinv(q, 1 - 0.5 / (frames * sensor.jots**2)) / 0.5
        np.testing.assert_allclose(result.flux, bound, rtol=0.01)
    else:
        assert result.flux.max() < 1e-3


@pytest.mark.parametrize("sensor", [BOX, BILINEAR])
@pytest.mark.parametrize("route", ROUTES[:3])
def test_missing_jots_are_left_out(sensor, route):
    exposures = [hs.Exposure(1, 60, threshold=8)]
    frames = np.array(hs.simulate(np.full((8, 8), 8.0), sensor, exposures).frames, np.float32)
    frames[::2, :7], frames[:, -2 * sensor.jots :, -2 * sensor.jots :] = np.nan, np.nan
    result = hs.reconstruct(hs.Stack(frames, sensor, exposures), **route)
    assert np.isfinite(result.flux).all() and result.snr_db[-1, -1] == -20
    np.testing.assert_allclose(result.flux[:6], 8, rtol=0.2)


def test_what_was_assumed_or_left_unfinished_is_said():
    sums = count_ones(ramp(0.2, 2, (9, 9)), BILINEAR, [hs.Exposure(1, 9, threshold=1)])
    unknown = recover(BILINEAR, (ExposureSum(hs.Exposure(1, 9), sums[0].total, 9),), max_iterations=2)
    np.testing.assert_array_equal(unknown.flux, recover(BILINEAR, sums, max_iterations=2).flux)
    assert all(words in " ".join(unknown.warnings) for words in ("taken as 1", "limit of 2", "approximate"))


@pytest.mark.parametrize("sensor", [hs.ThresholdSensor(2), hs.ThresholdSensor(2, "bilinear")])
@pytest.mark.parametrize("levels", [(1,), (3,), (40,), (2, 30, 700)])
def test_admm_converges_beside_empty_and_full_pixels(sensor, levels):
    sums = count_ones(ramp(0.01, 2000, (30, 90)), sensor, [hs.Exposure(1, 4, threshold=q) for q in levels])
    assert not any("limit" in warning for warning in recover(sensor, sums).warnings)


def test_the_threshold_map_is_passed_on_and_its_size_checked():
    truth = ramp(1e3, 2e4, (4, 6))
    stack = hs.simulate(truth, BOX, oracle(truth))
    np.testing.assert_array_equal(hs.reconstruct(stack).maps["threshold"], oracle_thresholds(truth, 1e-3))
    with pytest.raises(hs.HdrSenseError, match="threshold map"):
        hs.reconstruct(hs.Stack(stack.frames, BOX, oracle(truth.T)))
    with pytest.raises(hs.HdrSenseError, match="oversampling"):
        hs.reconstruct(hs.Stack(np.zeros((1, 12, 10), np.uint8), BOX, [hs.Exposure(1)]))


def test_a_cancel_stops_the_iterations():
    def cancel(_, text):
        if text == "ADMM iteration 2":
            raise hs.Cancelled

    sums = count_ones(ramp(1, 9, (9, 9)), BILINEAR, [hs.Exposure(1, 9, threshold=4)])
    with pytest.raises(hs.Cancelled):
        BILINEAR.estimate(sums, hs.Settings(), Work(cancel))
