import numpy as np
import pytest

import napari_hdrsense as hs


@pytest.mark.parametrize("name", ["camera", "qis"])
def test_maps_are_undone_in_flux_and_sigma(kit, name):
    (sensor, exposures), flux, rng = kit.setups[name], kit.landscape() / 3, np.random.default_rng(0)
    maps = hs.PixelMaps(
        dark_rate=rng.exponential(1e4, flux.shape),
        flat=rng.uniform(0.5, 1.5, flux.shape),
        offset_dn=rng.normal(0, 20, flux.shape) if name == "camera" else None,
    )
    result = hs.reconstruct(hs.simulate(flux, sensor.replace(maps=maps), exposures))
    errors = kit.errors_in_sigmas(result, flux)
    assert abs(errors.mean()) < 0.1 and errors.std() == pytest.approx(1, abs=0.06)
    assert kit.said(result, "flat field")


@pytest.mark.parametrize("name", ["camera", "spad"])
def test_darkness_is_flagged_and_only_a_camera_goes_negative(kit, name):
    sensor, exposures = kit.setups[name]
    sensor = sensor.replace(maps=hs.PixelMaps(dark_rate=np.full((32, 32), 1e4)))
    result = hs.reconstruct(hs.simulate(np.zeros((32, 32)), sensor, exposures))
    assert (result.flux.min() < 0) == sensor.signed
    assert np.array_equal(kit.flagged(result, hs.Flag.NO_SIGNAL), result.flux <= 0)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("cfa", [None, "RGGB", "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"])
@pytest.mark.parametrize("name", ["camera", "qis"])
def test_hot_and_dead_pixels_are_flagged_and_filled_from_their_own_colour(kit, name, cfa, known):
    sensor, exposures = kit.setups[name]
    scene = kit.landscape(grain=12).clip(3e4, 1e5)[..., None] * [0.5, 1, 2]
    truth = hs.simulate(scene if cfa else scene[..., 1], sensor.replace(cfa=cfa), exposures[:1]).truth
    hot, dead = np.random.default_rng(0).random((2, *truth.shape)) < 0.004
    sensor = sensor.replace(cfa=cfa, maps=hs.PixelMaps(defects=hot | dead) if known else None)
    stack = hs.simulate(np.where(hot, 5e6, truth * ~dead), sensor, exposures)
    result = hs.reconstruct(stack, fix_defects=not known)
    found = kit.flagged(result, hs.Flag.DEFECT)
    assert found[hot | dead].mean() >= (1 if known else 0.9) and not found[~(hot | dead)].any()
    assert np.median(np.abs(result.flux / truth - 1)[found]) < 0.08
    assert 0.5 < kit.errors_in_sigmas(result, truth, found).std() < 1.5


def test_a_star_is_no_hot_pixel(kit):
    y, x = np.mgrid[-12:12, -12:12]
    flux = 2e3 + 5e5 * np.exp(-(x**2 + y**2) / (2 * 0.7**2))
    for name in ("camera", "bayer"):
        assert not hs.reconstruct(hs.simulate(flux, *kit.setups[name]), fix_defects=True).flags.any()
