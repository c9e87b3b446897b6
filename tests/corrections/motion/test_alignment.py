import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import napari_hdrsense as hs

INNER = np.s_[14:-14, 14:-14]
SHAKE = [(3.3, -5.6, 1.5), (0, 0, 0), (-7, 4, 0)]


def moved(flux, down, right, degrees):
    """The scene, turned clockwise about its centre and then shifted."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    back, centre = np.array([[cos, -sin], [sin, cos]]), (np.array(flux.shape) - 1) / 2
    offset = centre - back @ np.add(centre, [down, right])
    return np.exp(ndimage.affine_transform(np.log(flux), back, offset, mode="mirror"))


def shifts(result):
    return np.transpose([result.report["shifts"][key] for key in ("y_px", "x_px", "rotation_deg")])


@pytest.mark.parametrize("name", ["camera", "bayer", "qis", "threshold"])
def test_shake_costs_less_than_twice_the_error_and_the_snr_map_holds(kit, name):
    flux, (sensor, exposures) = kit.landscape(grain=6 if name == "bayer" else 4), kit.setups[name]
    method = "closed-form" if name == "threshold" else None
    colours = np.tile([[0.3, 1], [1, 0.6]], (60, 72)) if name == "bayer" else 1
    stack = kit.filmed([moved(flux, *motion) * colours for motion in SHAKE], sensor, exposures)
    result = hs.reconstruct(stack, method, align=True, reference=2)
    truth = flux * colours
    still = hs.reconstruct(hs.simulate(truth, sensor, exposures), method)
    assert np.abs(shifts(result)[[0, -1]] - [SHAKE[0], SHAKE[-1]]).max() < 0.2
    assert kit.log_mse(result.flux[INNER], truth[INNER]) < 2 * kit.log_mse(still.flux[INNER], truth[INNER])
    assert 0.85 < kit.errors_in_sigmas(result, truth).std() < 1.3
    missing = kit.flagged(result, hs.Flag.MISSING)
    assert missing[:6].all() and not missing[INNER].any()


def test_a_large_turn_is_found(kit):
    flux, motions = kit.landscape((160, 200)), [(-15, 12, -9), (0, 0, 0), (2, 2, 5)]
    stack = kit.filmed([moved(flux, *motion) for motion in motions], *kit.setups["camera"])
    assert np.abs(shifts(hs.reconstruct(stack, align=True, reference=2)) - motions).max() < 0.1


def cube(flux, sensor, path, frames):
    parts = [
        hs.simulate(moved(flux, *at), sensor, [hs.Exposure(1e-5, frames)], rng=i) for i, at in enumerate(path)
    ]
    return hs.Stack(
        np.concatenate([p.frames for p in parts]), sensor, [hs.Exposure(1e-5, frames * len(path))]
    )


def test_a_photon_cube_is_followed_past_its_hot_pixels(kit):
    flux, rng = kit.landscape(grain=2), np.random.default_rng(1)
    dark = np.where(rng.random(flux.shape) < 0.03, 2e4, 100)
    sensor = hs.QisSensor(1, 0, maps=hs.PixelMaps(dark_rate=dark))
    path = np.outer(np.arange(12), [0.7, -0.45, 0.05])
    stack = cube(flux, sensor, path, 16)
    result = hs.reconstruct(stack, align=True, block_frames=16)
    still = hs.reconstruct(hs.simulate(flux, sensor, stack.exposures))
    assert np.abs(shifts(result) - path)[:, :2].max() < 0.25
    assert kit.log_mse(result.flux[INNER], flux[INNER]) < 2 * kit.log_mse(still.flux[INNER], flux[INNER])
    errors = kit.errors_in_sigmas(result, flux, dark > 100)
    assert abs(errors.mean()) < 0.25 and errors.std() < 1.3


def test_memory_does_not_grow_with_the_frames(kit):
    peaks = []
    for blocks in (3, 3, 12):
        stack = cube(
            kit.landscape((64, 64)), hs.QisSensor(1, 0), np.outer(np.arange(blocks), [0.5, 0.5, 0]), 40
        )
        tracemalloc.start()
        hs.reconstruct(stack, align=True, block_frames=40)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize("name", ["camera", "bayer", "qis", "spad"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_still_stack_is_left_untouched(kit, name, seed):
    stack = hs.simulate(kit.landscape(seed=seed), *kit.setups[name], rng=seed)
    assert np.array_equal(hs.reconstruct(stack, align=True).flux, hs.reconstruct(stack).flux)


@pytest.mark.parametrize("unrelated", [False, True])
def test_frames_that_cannot_be_matched_are_left_and_named(kit, unrelated):
    scenes = [kit.landscape(seed=seed) if unrelated else np.full((96, 96), 2e4) for seed in range(3)]
    stack = kit.filmed(scenes, *kit.setups["camera"])
    result = hs.reconstruct(stack, align=True, reference=2)
    assert np.array_equal(result.flux, hs.reconstruct(stack).flux)
    assert kit.said(result, "Exposure 1, 3 could not be aligned")
    assert any(finding.alarm for finding in result.findings) == unrelated


def test_exposures_are_aligned_to_each_other_behind_an_empty_reference(kit):
    flux = kit.landscape()
    scenes = [np.roll(flux, 3 * n, axis=1) for n in range(3)]
    stack = kit.filmed(scenes, kit.camera, [hs.Exposure(t) for t in (1e-7, 0.05, 0.3)])
    result = hs.reconstruct(stack, align=True, reference=1)
    assert np.std(kit.errors_in_sigmas(result, scenes[1], np.indices(flux.shape)[1] > 9)) < 1.2
    assert not any(finding.alarm for finding in result.findings)


def test_dim_and_bright_planes_are_aligned_to_the_same_exposure(kit):
    flux = kit.landscape((64, 80)) * np.reshape([0.01, 0.3, 1], (3, 1, 1))
    scenes = [np.roll(flux, 2 * n, axis=2) for n in range(3)]
    result = hs.reconstruct(kit.filmed(scenes, *kit.setups["camera"]), align=True)
    errors = [np.median(np.abs(result.flux / scene - 1), axis=(1, 2)) for scene in scenes]
    assert len(set(np.argmin(errors, axis=0))) == 1


def test_a_modulo_camera_is_told_that_it_is_not_aligned(kit):
    result = hs.reconstruct(hs.simulate(kit.landscape(), *kit.setups["modulo"]), align=True)
    assert kit.said(result, "Nothing was aligned")


def test_the_hand_held_bracket_is_as_sharp_as_its_reference(kit, shared_data):
    stack = hs.read_stack(shared_data / "brackets" / "jpeg_handheld")
    blurred, sharp = (hs.reconstruct(stack, align=on) for on in (False, True))
    frame = np.log(np.asarray(stack.frames[:, sharp.report["shifts"]["reference"] - 1]).mean(axis=0) + 10)
    images = frame, kit.grey(blurred), kit.grey(sharp)
    detail = np.array([ndimage.gaussian_laplace(image, 1)[40:-40, 40:-40].ravel() for image in images])
    likeness = np.corrcoef(detail)[0]
    assert likeness[1] < 0.7 and likeness[2] > 0.85
    assert detail[2].std() > detail[0].std()


def test_blocks_too_noisy_to_match_are_lengthened(kit):
    flux = 3e4 * kit.landscape((96, 96)) ** 0.14 / 4.6
    path = np.outer(np.arange(40), [0.2, 0.1, 0])
    result = hs.reconstruct(cube(flux, hs.QisSensor(1, 0), path, 10), align=True)
    assert not kit.said(result, "could not be aligned")
    assert shifts(result)[-1, 0] == pytest.approx(path[-1, 0], abs=0.8)


def test_binning_after_alignment_keeps_the_maps_and_the_snr_map(kit):
    flux = kit.landscape(grain=10)
    dark = np.random.default_rng(0).exponential(1e4, flux.shape)
    sensor = hs.QisSensor(1, 0, maps=hs.PixelMaps(dark_rate=dark))
    stack = cube(flux, sensor, np.outer(np.arange(4), [2, -1, 0]), 20)
    result = hs.reconstruct(stack, align=True, block_frames=20, binning=2)
    errors = kit.errors_in_sigmas(result, flux.reshape(60, 2, 72, 2).mean(axis=(1, 3)))
    assert abs(errors.mean()) < 0.2 and errors.std() < 1.25
