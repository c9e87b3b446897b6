"""Simulations and measures written apart from the product, to hold it against."""

import numpy as np

import napari_hdrsense as hs

CANON = hs.CameraSensor(
    gain_e_per_dn=4.9,
    base_iso=100,
    read_noise_e=4.0,
    adc_noise_dn=4.91,
    black_level_dn=1024,
    white_level_dn=15350,
)


def log_uniform(low, high, shape=(200, 200), seed=0):
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), shape))


def qis_stack(flux, sensor, exposures, seed=0):
    rng = np.random.default_rng(seed)
    frames = []
    for e in exposures:
        electrons = rng.poisson((flux + sensor.dark_current_e_s) * e.time_s, (e.frames, *flux.shape))
        analog = electrons + sensor.read_noise_e * rng.standard_normal(electrons.shape, np.float32)
        frames.append(
            np.clip(np.rint(analog), 0, sensor.max_count).astype(np.min_scalar_type(sensor.max_count))
        )
    return hs.Stack(np.concatenate(frames), sensor, exposures)


def camera_stack(flux, sensor, exposures, seed=0, full_well_dn=np.inf):
    """With `full_well_dn`, pixels fill before the converter adds its noise."""
    rng = np.random.default_rng(seed)
    frames = []
    for e in exposures:
        gain = sensor.gain_e_per_dn * sensor.base_iso / (e.iso or sensor.base_iso)
        shape = (e.frames, *flux.shape)
        level = (rng.poisson(flux * e.time_s, shape) + rng.normal(0, sensor.read_noise_e, shape)) / gain
        level = np.minimum(level + sensor.black_level_dn, full_well_dn) + rng.normal(
            0, sensor.adc_noise_dn, shape
        )
        frames.append(np.clip(np.rint(level), 0, sensor.white_level_dn).astype(np.uint16))
    return hs.Stack(np.concatenate(frames), sensor, exposures)


def bands(flux, count):
    """Flat indices of equally many pixels, from dark to bright."""
    return np.array_split(np.argsort(flux, axis=None), count)


def variance_over_bound(result, flux, sensor, exposures):
    return ((result.flux - flux) / flux) ** 2 * 10 ** (hs.predict_snr_db(sensor, exposures, flux) / 10)


def snr_gaps_db(result, flux, count=10, scale=1.0):
    """The SNR map less the real SNR, in each band of brightness where the real one is above 10 dB."""
    gaps = []
    for band in bands(flux, count):
        truth, found = flux.ravel()[band], result.flux.ravel()[band] * scale
        if np.mean((found / truth - 1) ** 2) < 0.1:
            stated = result.sigma.ravel()[band] * scale
            gaps.append(10 * np.log10(np.mean((found - truth) ** 2) / np.mean(stated**2)))
    assert gaps, "no band is above 10 dB"
    return np.array(gaps)
