import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_hdrsense as hs
from tests.truth import CANON, camera_stack, log_uniform, snr_gaps_db

E = hs.Exposure
BRACKET = [E(0.002), E(0.016), E(0.125)]
EIGHT_BIT = CANON.replace(
    gain_e_per_dn=40, read_noise_e=20, adc_noise_dn=0.3, black_level_dn=6, white_level_dn=255
)
TWELVE_BIT = CANON.replace(
    gain_e_per_dn=2, read_noise_e=3, adc_noise_dn=1, black_level_dn=100, white_level_dn=4095
)


def smooth_scene(low, high, seed=0, shape=(240, 240)):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 12)
    return low * (high / low) ** ((field - field.min()) / np.ptp(field))


@pytest.mark.parametrize("sensor", [CANON, EIGHT_BIT, TWELVE_BIT])
@pytest.mark.parametrize("exposures", [BRACKET, [E(0.002), E(0.004, iso=800), E(0.03, iso=1600), E(0.03)]])
@pytest.mark.parametrize("scene", [log_uniform, smooth_scene])
def test_a_camera_of_which_nothing_is_known_gets_a_true_snr_map(sensor, exposures, scene):
    flux = scene(300, 0.9 * sensor.full_scale(exposures[0]))
    result = hs.reconstruct(camera_stack(flux, sensor, exposures).replace(sensor=hs.CameraSensor()))
    assert result.unit == "DN/s"
    assert result.sensor.white_level_dn == sensor.white_level_dn
    assert result.sensor.black_level_dn == pytest.approx(sensor.black_level_dn, abs=0.5)
    assert np.abs(snr_gaps_db(result, flux, 8, sensor.gain_e_per_dn)).max() < 0.5
    assert any("fitted" in warning for warning in result.warnings)


def test_a_known_gain_is_kept_while_the_dark_noise_is_fitted():
    flux = log_uniform(100, 1e7)
    known = CANON.replace(read_noise_e=None, adc_noise_dn=None)
    result = hs.reconstruct(camera_stack(flux, CANON, BRACKET).replace(sensor=known))
    assert (result.unit, result.sensor.gain_e_per_dn) == ("e⁻/s", 4.9)
    assert np.abs(snr_gaps_db(result, flux)).max() < 0.5


def test_noise_is_fitted_from_repeats_of_one_exposure():
    flux = log_uniform(300, 5e5)
    stack = camera_stack(flux, CANON, [E(0.1, 5)]).replace(sensor=hs.CameraSensor(black_level_dn=1024))
    assert np.abs(snr_gaps_db(hs.reconstruct(stack), flux, 8, 4.9)).max() < 0.5


def test_noise_is_fitted_from_a_single_smooth_frame():
    flux = smooth_scene(3000, 5e5)
    stack = camera_stack(flux, CANON, [E(0.1)]).replace(sensor=hs.CameraSensor(black_level_dn=1024))
    result = hs.reconstruct(stack)
    assert np.abs(snr_gaps_db(result, flux, 8, 4.9)).max() < 0.7
    assert "roughness" in result.warnings[-1]


def test_a_background_cut_off_at_zero_does_not_hide_the_noise():
    sensor, flux = CANON.replace(black_level_dn=0), smooth_scene(3000, 5e5)
    frames = camera_stack(flux, sensor, [E(0.1)]).frames
    frames[..., 60:] = 0
    result = hs.reconstruct(hs.Stack(frames, hs.CameraSensor(), [E(0.1)]))
    assert result.sensor.gain_e_per_dn == pytest.approx(4.9, rel=0.25)


def test_slightly_wrong_times_pass_neither_for_noise_nor_for_a_black_level():
    stack = camera_stack(log_uniform(300, 3e7), CANON, [E(0.002), E(0.016 * 0.93), E(0.125 * 1.08)])
    fitted = hs.reconstruct(stack.replace(sensor=hs.CameraSensor(), exposures=BRACKET)).sensor
    assert fitted.gain_e_per_dn == pytest.approx(4.9, rel=0.1)
    assert fitted.black_level_dn == pytest.approx(1024, abs=1)


@pytest.mark.parametrize(
    ("real", "shift", "stated"),
    [
        (CANON, 1, {"white_level_dn": 16383}),
        (TWELVE_BIT, 1, {"white_level_dn": 65535}),
        (TWELVE_BIT, 16, {"white_level_dn": 65535}),
        (CANON.replace(black_level_dn=4096), 1, {"black_level_dn": 0}),
        (CANON, 1, {"black_level_dn": 2048}),
    ],
)
def test_wrong_levels_are_corrected_from_the_pixels(real, shift, stated):
    flux = smooth_scene(300, 0.9 * real.full_scale(BRACKET[0]))
    frames = camera_stack(flux, real, BRACKET).frames * np.uint16(shift)
    sensor = hs.CameraSensor(
        black_level_dn=real.black_level_dn * shift, white_level_dn=real.white_level_dn * shift
    )
    result = hs.reconstruct(hs.Stack(frames, sensor.replace(**stated), BRACKET))
    assert np.abs(snr_gaps_db(result, flux, 8, real.gain_e_per_dn / shift)).max() < 0.5
    assert any(f"{next(iter(stated))[:5]} level" in warning for warning in result.warnings)
    kept = hs.reconstruct(hs.Stack(frames, sensor.replace(**stated, trust_levels=True), BRACKET)).sensor
    assert kept.model_dump(include=set(stated)) == stated


def test_a_full_well_that_varies_between_pixels_is_found():
    flux = smooth_scene(300, 2e7)
    wells = np.random.default_rng(0).normal(14000, 60, flux.shape)
    result = hs.reconstruct(camera_stack(flux, CANON, BRACKET, full_well_dn=wells))
    assert 13400 < result.sensor.white_level_dn < 13850
    assert np.abs(snr_gaps_db(result, flux)).max() < 0.5


@pytest.mark.parametrize("seed", range(12))
def test_right_levels_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    sensor, low = [CANON, EIGHT_BIT, TWELVE_BIT][seed % 3], 10 ** rng.uniform(0, 5)
    flux = [log_uniform, smooth_scene][seed % 2](low, low * 10 ** rng.uniform(0.01, 4))
    exposures = [
        E(10 ** rng.uniform(-3, -1), iso=100 * 2 ** rng.integers(5)) for _ in range(rng.integers(1, 5))
    ]
    assert hs.reconstruct(camera_stack(flux, sensor, exposures)).sensor == sensor


@pytest.mark.parametrize("name", ["flea3_450nm", "flea3_550nm"])
def test_a_real_bracket(shared_data, name):
    stack = hs.read_stack(shared_data / "brackets" / name)
    result = hs.reconstruct(stack)
    assert (result.sensor.white_level_dn, result.sensor.black_level_dn) == (255, 0)
    frame = np.asarray(stack.frames[[e.time_s for e in stack.exposures].index(0.25)])
    well_exposed = (frame > 40) & (frame < 220)
    assert np.median(result.flux[well_exposed] * 0.25 / frame[well_exposed]) == pytest.approx(1, abs=0.04)
    assert 30 < np.median(result.snr_db) < 42


@pytest.mark.parametrize("cfa", ["RGGB", "GBRG"])
def test_an_undeclared_mosaic_is_pointed_out(cfa):
    flux = smooth_scene(1e4, 1e6)[..., None] * [0.5, 1, 0.7]
    stack = hs.simulate(flux, CANON.replace(cfa=cfa), BRACKET)
    assert hs.reconstruct(stack).warnings == []
    assert cfa in hs.reconstruct(stack.replace(sensor=CANON)).warnings[0]
