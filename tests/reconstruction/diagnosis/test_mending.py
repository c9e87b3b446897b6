"""What `auto` must not leave wrong in silence, and what must raise no alarm."""

import numpy as np
import pytest
from scipy import ndimage

import napari_hdrsense as hs
from validation.faults import bracket
from validation.findings import outcome

CAMERA = hs.CameraSensor(2, None, 3, 0.3, 100, 4095)
SHOTS = [hs.Exposure(t) for t in (0.01, 0.04, 0.16)]


def codes(result, alarm=True):
    return [finding.code for finding in result.findings if finding.alarm == alarm]


def recorded(views):
    frames = [
        hs.simulate(v, CAMERA, [e], rng=n).frames for n, (v, e) in enumerate(zip(views, SHOTS, strict=True))
    ]
    return hs.Stack(np.concatenate(frames), CAMERA, SHOTS)


@pytest.mark.parametrize(
    ("kind", "fault", "seed"),
    [
        pytest.param("camera", "black level", 1005, id="two steps of black at 8 bits are no bleaching"),
        pytest.param("camera", "passer-by", 1104, id="a shadow where the exposure should have clipped"),
        pytest.param("camera", "wrong time", 5002, id="a clipped neighbour does not inherit the error"),
        pytest.param("qis", "passer-by", 1008, id="a ghost in the best exposure is outvoted"),
        pytest.param("threshold", "passer-by", 1001, id="and so it is where the shortest sees nothing"),
        pytest.param("modulo", "noise figures", 1001, id="no offset pattern grows with the light"),
        pytest.param("qis", "unequal repeats", 1000, id="bit planes of three times"),
        pytest.param("qis", "unequal repeats", 1003, id="counts of two times"),
    ],
)
def test_it_is_mended(kind, fault, seed):
    found = outcome(kind, fault, seed)
    assert found.alarms and found.mended and not found.still_alarmed


@pytest.mark.parametrize(("kind", "seed"), [("camera", 1007), ("threshold", 1003), ("modulo", 1008)])
def test_another_dye_on_a_sparse_field_stays_an_alarm(kind, seed):
    assert outcome(kind, "other dye", seed).still_alarmed


def test_planes_of_a_z_stack_are_not_aligned_into_one_scene():
    volume = np.zeros((24, 96, 96))
    volume[tuple(np.random.default_rng(0).integers(0, side, 100) for side in volume.shape)] = 1
    volume = ndimage.gaussian_filter(volume, (3, 2, 2))
    result = hs.reconstruct(recorded(volume[8:17:4] / volume.max() * 5e5 + 500), auto=True)
    assert codes(result) == ["different-scenes"] and not result.settings.align


@pytest.mark.parametrize(("factor", "mended"), [(1.013, False), (1.04, True)])
def test_a_slight_error_of_a_time_is_told_and_from_a_few_per_cent_mended(factor, mended):
    flux = bracket("camera", "sound", 1).truth * 5e5
    stack = recorded([flux, flux * factor, flux])
    plain, auto = hs.reconstruct(stack), hs.reconstruct(stack, auto=True)
    assert not codes(plain) and codes(plain, alarm=False) == ["times"]
    assert auto.exposures[1].time_s == pytest.approx(0.04 * factor**mended, rel=0.002)


def test_a_stated_black_level_that_passes_for_bleaching_is_named():
    stack = bracket("camera", "wrong time", 1009, spoilt=False).stack
    true = stack.sensor.black_level_dn
    result = hs.reconstruct(stack.replace(sensor=stack.sensor.replace(black_level_dn=true + 1.25)), auto=True)
    assert result.sensor.black_level == pytest.approx(true, abs=0.2) and result.exposures == stack.exposures


@pytest.mark.parametrize("seed", [1031, 1079, 1194], ids=["one value", "empty mosaic", "8-bit mosaic"])
def test_dark_fields_and_undeclared_mosaics_raise_no_alarm(seed):
    assert outcome("camera", "sound", seed).alarms == []


@pytest.mark.parametrize("seed", range(4))
def test_offsets_and_noisy_pixels_in_the_dark_raise_no_alarm(seed):
    rng, shape = np.random.default_rng(seed), (96, 128)
    offsets, noise = 50 + 3 * rng.normal(size=shape), 3 * rng.lognormal(0, 0.4 * (seed % 2), shape)
    shots = [shot.replace(frames=4) for shot in SHOTS]
    times = np.repeat([shot.time_s for shot in SHOTS], 4)[:, None, None]
    electrons = rng.poisson(40 * times, (12, *shape)) + noise * rng.normal(size=(12, *shape))
    camera = hs.CameraSensor() if seed % 2 else hs.CameraSensor(6, None, 3, 0.29, 50, 4095)
    assert not codes(
        hs.reconstruct(hs.Stack(np.rint(electrons / 6 + offsets).astype(np.uint16), camera, shots))
    )


def test_bleaching_at_8_bits_is_no_gamma_although_rounding_does_not_grow():
    assert codes(hs.reconstruct(bracket("camera", "bleaching", 1201, scale=4).stack)) == ["drift"]


def test_a_slight_shift_of_a_few_cells_on_a_wide_field_is_an_alarm():
    assert codes(hs.reconstruct(bracket("camera", "shift", 1200, scale=4).stack)) == ["motion"]


def test_highlights_that_wrap_in_the_shortest_exposure_are_no_ghosts():
    y, x = np.indices((96, 128))
    flux = 2e3 + 6e5 * np.exp(-((y - 40) ** 2 + (x - 60) ** 2) / 150)
    stack = hs.simulate(flux, hs.ModuloSensor(12, 0.05, 2), [hs.Exposure(t) for t in (0.016, 0.125, 1)])
    assert {finding.code for finding in hs.reconstruct(stack).findings} == {"rollover"}


def test_a_mended_curve_is_quoted_with_its_fitted_gamma():
    result = hs.reconstruct(bracket("camera", "tone curve", 0).stack, auto=True)
    assert f"gamma of about {result.report['response']['gamma']:.2f}" in result.findings[0].message


def test_real_flats_that_clip_softly_may_be_listed_one_by_one(shared_data):
    stack = hs.read_stack(shared_data / "calibration" / "soft_saturation" / "flats")
    result = hs.reconstruct(stack.replace(exposures=[hs.Exposure(1.0)] * 4))
    assert codes(result) == ["black-level"]
    assert result.sensor.gain_e_per_dn == pytest.approx(0.098, rel=0.1)


def test_the_sigma_of_real_repeats_is_their_scatter_at_every_brightness(shared_data):
    stack = hs.read_stack(shared_data / "microscopy" / "tirf" / "TIRF_200Hz.tif")
    result, frames = hs.reconstruct(stack, auto=True), np.asarray(stack.frames, float)
    told, seen = (result.sigma * result.exposures[0].time_s) ** 2, frames.var(axis=0, ddof=1) / len(frames)
    for brightness in (frames.mean(axis=0), ndimage.median_filter(frames.mean(axis=0), 5)):
        for part in np.array_split(np.argsort(brightness, axis=None), 10):
            assert abs(10 * np.log10(told.flat[part].mean() / seen.flat[part].mean())) < 1
            assert abs(10 * np.log10(np.median(told.flat[part] / seen.flat[part]))) < 1
    assert codes(result) == ["black-level"]


@pytest.mark.parametrize("seed", range(3))
def test_a_slight_turn_of_smooth_cells_is_motion_and_no_ghost(seed):
    rng, (y, x) = np.random.default_rng(seed), np.indices((96, 128))
    discs = [np.exp(-((np.hypot(y - b, x - a) / 9) ** 4)) for b, a in rng.uniform(0, (96, 128), (10, 2))]
    flux = 6e5 * np.max(np.geomspace(0.02, 1, 10)[:, None, None] * discs, axis=0) + 600
    stack = recorded([ndimage.rotate(flux, 0.25 * n, reshape=False, mode="mirror") for n in range(3)])
    assert codes(hs.reconstruct(stack)) == ["motion"]
