import json

import numpy as np
import pytest
from scipy import ndimage

import napari_hdrsense as hs
from napari_hdrsense.corrections.motion.flow import Flow, Grid, composed
from napari_hdrsense.corrections.motion.registration import Motion, Picture, register_exposures
from napari_hdrsense.corrections.motion.warping import apparent_mosaic
from napari_hdrsense.model.work import Work
from napari_hdrsense.reconstruction.reconstruct import Reconstruction

SHAPE = 72, 78
INNER = np.s_[12:-12, 12:-12]
Y, X = np.indices(SHAPE)
DISC = np.hypot(Y - 36, X - 22) < 7
COLOURS = np.tile([[0.3, 1], [1, 0.6]], (36, 39))


def bent(flux, amount):
    at = Y - 4 * amount * np.sin(X / 20), X - 5 * amount * (X / 39 - 1)
    return np.exp(ndimage.map_coordinates(np.log(flux), at, mode="mirror"))


def cube(scenes):
    rng = np.random.default_rng(0)
    bits = np.array([rng.random(SHAPE) < -np.expm1(-4e-6 * scene) for scene in scenes], np.uint8)
    return hs.Stack(bits, hs.QisSensor(1, 0), [hs.Exposure(4e-6, len(bits))])


def cost(kit, result, stack, truth):
    still = hs.reconstruct(hs.simulate(truth, stack.sensor, stack.exposures))
    return kit.log_mse(result.flux[INNER], truth[INNER]) / kit.log_mse(still.flux[INNER], truth[INNER])


def excess_db(result, truth):
    measured = result.sigma[INNER] > 0
    return 10 * np.log10(
        np.mean(((result.flux - truth)[INNER][measured] / result.sigma[INNER][measured]) ** 2)
    )


def test_a_photon_cube_that_bends_to_and_fro_is_as_good_as_a_still_one(kit):
    flux = kit.landscape(SHAPE, grain=2)
    stack = cube(bent(flux, np.sin(frame / 50)) for frame in range(400))
    result = hs.reconstruct(stack, align=True)
    assert cost(kit, result, stack, flux) < 1.3 and cost(kit, hs.reconstruct(stack), stack, flux) > 4
    assert abs(excess_db(result, flux)) < 1.5
    assert [finding.fixed for finding in result.findings if finding.code == "motion"] == [True]


@pytest.mark.parametrize("name", ["camera", "bayer"])
def test_a_bracket_that_bends_is_followed_and_its_flow_reported(kit, name):
    flux, colours = kit.landscape(SHAPE, grain=5) / 5, COLOURS if name == "bayer" else 1
    stack = kit.filmed([bent(flux, amount) * colours for amount in (-0.4, 0, 0.6)], *kit.setups[name])
    result = hs.reconstruct(stack, align=True, reference=2)
    assert cost(kit, result, stack, flux * colours) < 1.3
    flow = json.loads(json.dumps(result.report["flow"]))
    assert flow["exposure"] == [1, 2, 3] and not np.any(flow["y_px"][1])
    arrived = np.add(flow["columns"], flow["x_px"][0])
    assert np.abs(flow["y_px"][0] + 1.6 * np.sin(arrived / 20))[2:-2, 2:-2].mean() < 0.1


def test_an_object_that_crosses_a_photon_cube_is_flagged_with_a_true_sigma(kit):
    flux = kit.landscape(SHAPE, grain=2)
    scenes = [np.where(np.roll(DISC, frame // 12, axis=1), 4e5, flux) for frame in range(400)]
    stack = cube(scenes)
    result = hs.reconstruct(stack, align=True)
    flagged = kit.flagged(result, hs.Flag.MOTION)
    assert flagged[36, 16:55].all() and not flagged[:12].any()
    assert abs(excess_db(result, scenes[0])) < 1 < 6 < excess_db(hs.reconstruct(stack), scenes[0])


def test_an_object_that_jumps_between_exposures_is_flagged(kit):
    flux = kit.landscape(SHAPE) / 10
    scenes = [np.where(np.roll(DISC, step, axis=1), 3e4, flux) for step in (34, 0, 17)]
    result = hs.reconstruct(kit.filmed(scenes, *kit.setups["camera"]), align=True, reference=2)
    assert kit.flagged(result, hs.Flag.MOTION)[DISC].mean() > 0.9
    assert abs(excess_db(result, scenes[1])) < 1 and kit.said(result, "dropped as ghosts")


@pytest.mark.parametrize("light", ["a few photons", "bleaching"])
def test_neither_stray_photons_nor_bleaching_pass_for_motion(kit, light):
    flux = kit.landscape(SHAPE)
    stack = cube(flux * (np.exp(-n / 150) if light == "bleaching" else 2e-3) for n in range(100))
    result = hs.reconstruct(stack, align=True)
    assert np.array_equal(result.flux, hs.reconstruct(stack).flux) and "flow" not in result.report


def test_an_undeclared_mosaic_keeps_its_colours_apart(kit):
    flux = kit.landscape(SHAPE, grain=5) / 5
    assert apparent_mosaic(flux) is None and apparent_mosaic((flux * COLOURS)[1:]) == "GRBG"
    stack = kit.filmed([np.roll(flux, n, axis=1) * COLOURS for n in (-1, 0, 3)], *kit.setups["camera"])
    assert cost(kit, hs.reconstruct(stack, align=True, reference=2), stack, flux * COLOURS) < 1.3


def test_flows_compose_like_the_rigid_motions_that_they_hold():
    grid, first, second = Grid(SHAPE, (4, 5)), Motion(9 - 4j, 0.1), Motion(-2 + 7j, -0.25)
    both = composed(grid.flow(second), first)
    assert isinstance(both, Flow)
    assert both.rigid().shift == pytest.approx(second.after(first).shift)
    assert both.rigid().angle == pytest.approx(-0.15)


def test_a_still_smooth_ramp_is_not_bent_to_fit_its_noise():
    y, x = np.ogrid[0:1:750j, 0:1:1000j]
    level = np.clip(x + 0.08 * np.sin(23 * y) * np.sin(17 * x) + 0.04 * (np.sin(61 * y) > 0.6), 0, 1)
    camera = hs.CameraSensor(1.1, 100, 4.0, 20.0, 2048, 65535)
    stack = hs.simulate(3e3 * 2e4**level, camera, [hs.Exposure(1e-3), hs.Exposure(2e-3, iso=200)])
    np.testing.assert_array_equal(hs.reconstruct(stack, align=True).flux, hs.reconstruct(stack).flux)


def test_the_rim_of_a_clipped_area_in_a_smooth_scene_feigns_no_shift():
    y, x = np.ogrid[0:1:1500j, 0:1:2000j]
    level = np.clip(x + 0.08 * np.sin(23 * y) * np.sin(17 * x) + 0.04 * (np.sin(61 * y) > 0.6), 0, 1)
    camera = hs.CameraSensor(1.1, 100, 4.0, 20.0, 2048, 65535)
    frames = hs.simulate(3e3 * 2e4**level, camera, [hs.Exposure(t) for t in (0.016, 0.064)]).data
    dim, bright = (Picture(np.float32(frame), -999.5 - 749.5j, 1).binned(2) for frame in frames)
    assert register_exposures(dim, bright, Work(), dimmer=False).snapped().still


def test_photographs_from_a_tripod_are_not_bent_to_their_flare(shared_data):
    stack = hs.read_stack(shared_data / "brackets" / "jpeg_room")
    pair = hs.Stack(np.asarray(stack.data)[:, :2], stack.sensor, stack.exposures[:2], colour=True)
    report = hs.reconstruct(pair, align=True).report
    assert "flow" not in report and np.hypot(report["shifts"]["y_px"], report["shifts"]["x_px"]).max() < 1


@pytest.mark.parametrize("seed", range(3))
def test_sigma_covers_the_place_of_what_a_dim_reference_cannot_see(seed):
    rng = np.random.default_rng(seed)
    texture = ndimage.gaussian_filter(rng.standard_normal(SHAPE), 1.5)
    flux = np.exp(texture / texture.std() / 2) * np.where((Y % 24 < 4) & (X % 26 < 4), 4e5, 1e4)
    flux = ndimage.gaussian_filter(flux, 1)
    camera = hs.CameraSensor(2, 100, 3, 1.5, 256, 65535)
    exposures = [hs.Exposure(t) for t in (1e-3, 0.02, 0.1)]
    views = [bent(flux, amount) for amount in (0, 0.4, 0.7)]
    frames = [hs.simulate(v, camera, [e], rng=rng).frames for v, e in zip(views, exposures, strict=True)]
    job = Reconstruction(
        hs.Stack(np.concatenate(frames), camera, exposures), hs.Settings(align=True, reference=1)
    )
    result = job.part(())
    assert -2 < excess_db(result, flux) < 1
    assert job.part((), np.s_[50:, 60:]).sigma == pytest.approx(result.sigma[50:, 60:], rel=1e-3)


def test_auto_aligns_a_scene_that_bends_to_a_well_exposed_reference(kit):
    flux, exposures = kit.landscape(SHAPE, grain=4), [hs.Exposure(t) for t in (0.004, 0.03, 0.25)]
    views = [bent(flux, amount) for amount in (0, 0.4, 0.8)]
    result = hs.reconstruct(kit.filmed(views, kit.camera, exposures), auto=True)
    assert result.report["shifts"]["reference"] == 3 and abs(excess_db(result, views[2])) < 2
