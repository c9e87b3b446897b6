"""Causes that look like wrong times, on a camera of which nothing is known. The frames are simulated here."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_hdrsense as hs

Y, X = np.indices((96, 128))
SLOPE = 10 ** (-3 * X / 128) * (1.3 + np.sin(Y / 5) * np.cos(X / 3)) / 2.3


def beads(side=256, count=5):
    rng, flux = np.random.default_rng(1), np.zeros((side, side))
    flux[tuple(rng.integers(8, side - 8, (2, count)))] = np.geomspace(0.1, 1, count)
    flux = gaussian_filter(flux, 1.8)
    return flux / flux.max() + 1e-3


def bracket(scene, ratio, light=(1, 1, 1), *, white=4095, black=100, gamma=1, repeats=1):
    """The shortest exposure fills 80 % of a well of 20,000 e⁻ where the scene is 1."""
    rng, times = np.random.default_rng(0), float(ratio) ** np.arange(len(light) // repeats)
    electrons = np.multiply.outer(np.repeat(times, repeats) * light, 16000 * scene)
    share = (rng.poisson(electrons) + rng.normal(0, 3, electrons.shape)) / 20000
    share = share if gamma == 1 else share.clip(0) ** (1 / gamma)
    frames = np.clip(np.rint(white * share + black), 0, white).astype(np.uint16)
    return hs.Stack(frames, None, [hs.Exposure(t, repeats) for t in times])


def alarms(result):
    return [finding.code for finding in result.findings if finding.alarm]


def test_only_the_noise_tells_a_gamma_from_steady_bleaching():
    fading = 4 ** (np.arange(3) * (1 / 1.3 - 1))
    assert alarms(hs.reconstruct(bracket(SLOPE, 4, black=0, gamma=1.3))) == ["non-linear"]
    assert alarms(hs.reconstruct(bracket(SLOPE, 4, fading))) == ["drift"]


def test_a_gamma_on_a_few_beads_is_not_blamed_on_the_times():
    assert alarms(hs.reconstruct(bracket(beads(), 16, white=65535, black=0, gamma=1.7))) == ["non-linear"]


def test_a_few_beads_on_a_faint_background_show_a_wrong_time_at_eight_bits():
    stack = bracket(beads(count=20), 8, (1, 1, 0.85), white=255, black=6)
    assert alarms(hs.reconstruct(stack)) in (["times"], ["drift"])
    times = [exposure.seconds for exposure in hs.reconstruct(stack, auto=True).exposures]
    assert np.divide(times, times[0]) == pytest.approx([1, 8, 64 * 0.85], rel=0.02)


def test_a_black_level_that_differs_between_exposures_is_no_wrong_time():
    stack = bracket(SLOPE / 6, 4, black=np.reshape([100, 104, 108], (3, 1, 1)))
    assert alarms(hs.reconstruct(stack, auto=True)) == ["black-level"]


def test_bleaching_through_pairs_of_repeats_is_drift():
    assert alarms(hs.reconstruct(bracket(SLOPE, 4, 0.9 ** np.arange(6), repeats=2))) == ["drift"]
    assert alarms(hs.reconstruct(bracket(SLOPE, 4, (1, 1, 1, 0.8, 1, 1), repeats=2))) == ["unequal-repeats"]


def test_a_curve_is_in_doubt_if_its_times_are_too():
    stack = bracket(SLOPE, 4, (1, 1.5, 1), black=0, gamma=2)
    assert alarms(hs.reconstruct(stack, linear=False, fit_exposures=True)) == ["non-linear"]


@pytest.mark.parametrize("pattern_dn", [0, 3])
def test_sigma_allows_for_a_pattern_in_the_offset(pattern_dn):
    black = 100 + pattern_dn * np.random.default_rng(2).normal(size=X.shape)
    result = hs.reconstruct(bracket(SLOPE / 2, 2, (1, 1, 1, 1), black=black))
    z = (result.flux - SLOPE * 0.4 * 4095) / result.sigma
    assert not alarms(result) and abs(20 * np.log10(z[:, -24:].std())) < 1.5
