import dask.array as da
import numpy as np
import pytest

import napari_hdrsense as hs
from napari_hdrsense.reconstruction.graph import graph_result
from napari_hdrsense.reconstruction.reconstruct import Reconstruction
from tests.truth import log_uniform

SHAPE, GAIN, BLACK = (120, 128), 0.5, 100
NOTE = "noise differs from pixel to pixel"


def record(exposures, spread, *, known=True, seed=0, read_e=1.6, gain=GAIN, black=BLACK):
    """A simulated sCMOS stack, its flux in e⁻/s, and each pixel's read noise over the typical one."""
    rng, flux = np.random.default_rng(seed), log_uniform(10, 3e4, SHAPE, seed)
    flux[:60] = 10
    own = np.exp(spread * rng.standard_normal(SHAPE) - spread**2)
    electrons = np.concatenate([rng.poisson(flux * e.time_s, (e.frames, *SHAPE)) for e in exposures])
    frames = np.rint((electrons + read_e * own * rng.standard_normal(electrons.shape)) / gain + black)
    sensor = (
        hs.CameraSensor(gain, None, read_e, 0.3, black) if known else hs.CameraSensor(black_level_dn=black)
    )
    return hs.Stack(frames.clip(0).astype("u2"), sensor, exposures), flux, own


def noted(result):
    return any(NOTE in warning for warning in result.warnings)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    "exposures", [[hs.Exposure(0.01, 24)], [hs.Exposure(0.002, 20), hs.Exposure(0.016, 1)]], ids=len
)
def test_sigma_holds_for_quiet_and_for_noisy_pixels(exposures, known):
    stack, flux, own = record(exposures, 0.5, known=known)
    result = hs.reconstruct(stack)
    error, sigma = (result.flux * (1 if known else GAIN) - flux), result.sigma * (1 if known else GAIN)
    assert noted(result) and not any(finding.alarm for finding in result.findings)
    for low, high in ((0, 0.3), (0.3, 0.7), (0.7, 0.95), (0.95, 1)):
        chosen = (own >= np.quantile(own, low)) & (own <= np.quantile(own, high)) & (flux == 10)
        # Shrinking towards the model leaves the quietest pixels on the safe side.
        assert -1.5 < 10 * np.log10(np.mean(sigma[chosen] ** 2) / np.mean(error[chosen] ** 2)) < 2.5
    assert np.mean(np.abs(error) > 4 * sigma) < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_even_noise_keeps_the_model_whatever_the_camera(seed):
    rng = np.random.default_rng(seed)
    camera = {
        "read_e": rng.choice([0.3, 1.5, 6]),
        "gain": rng.choice([0.1, 1, 8]),
        "black": rng.choice([0, 100]),
    }
    stack = record([hs.Exposure(0.01, int(rng.choice([2, 5, 30])))], 0, seed=seed, known=seed % 2, **camera)[
        0
    ]
    stack.frames[0, rng.integers(120, size=10), rng.integers(128, size=10)] += 3000  # rays
    assert not noted(hs.reconstruct(stack))


@pytest.mark.parametrize(("dtype", "chunk"), [("u2", 1), ("u2", 5), ("f4", 12), ("i2", 5)])
def test_any_chunking_or_type_gives_the_same_sigma(dtype, chunk):
    stack = record([hs.Exposure(0.01, 12)], 0.5)[0]
    lazy = hs.Stack(da.from_array(stack.frames.astype(dtype), (chunk, *SHAPE)), stack.sensor, stack.exposures)
    np.testing.assert_allclose(hs.reconstruct(lazy).sigma, hs.reconstruct(stack).sigma, rtol=1e-4)


@pytest.mark.parametrize("cuts", [{"tile_side": 48}, {"task_bytes": 1}])
def test_tiles_of_a_series_share_the_fit(cuts):
    one = record([hs.Exposure(0.01, 8)], 0.5, known=False)[0]
    stack = hs.Stack(
        np.stack([one.frames, one.frames[:, ::-1]]), one.sensor.replace(cfa="RGGB"), one.exposures
    )
    whole = hs.reconstruct(stack)
    assert noted(whole)
    np.testing.assert_allclose(
        graph_result(Reconstruction(stack), lazy=False, **cuts).sigma, whole.sigma, rtol=1e-4
    )
