"""3 × 100 frames of 1 MP at 3 bits, against the paper's algorithm in plain NumPy."""

from collections.abc import Iterator

import numpy as np

import napari_hdrsense as hs

from .harness import Row, faster, ramp_scene, require, timed

SENSOR = hs.QisSensor(max_count=7)
EXPOSURES = [hs.Exposure(time_s, 100) for time_s in (1e-3, 1e-4, 1e-5)]
JOB = "QIS, 3 × 100 × 1 MP"


def papers_algorithm(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1 of Gnanasambandam & Chan (2020) for five rounds, on our tables; flux and SNR in dB."""
    table = SENSOR.table
    times = np.array([exposure.seconds for exposure in EXPOSURES])[:, None, None]
    totals = frames.reshape(3, 100, *frames.shape[1:]).sum(axis=1, dtype=np.uint16)
    own = table.photons_from_mean(np.arange(701) / 100, 100)[totals] / times
    information = table.information(table.photons)
    flux = own.mean(axis=0)
    for _ in range(5):
        weights = 100 * times**2 * np.interp(flux * times, table.photons, information)
        flux = (weights * own).sum(axis=0) / weights.sum(axis=0)
    return flux, 10 * np.log10(np.maximum(flux**2 * weights.sum(axis=0), 0.01))


def run() -> Iterator[Row]:
    truth = ramp_scene((1024, 1024), 200, 8e5)
    stack = hs.Stack(np.asarray(hs.simulate(truth, SENSOR, EXPOSURES).data), SENSOR, EXPOSURES)
    ours_s, result = timed(lambda: hs.reconstruct(stack), repeats=5)
    theirs_s, (flux, _) = timed(lambda: papers_algorithm(stack.frames))
    errors = [np.mean((found / truth - 1) ** 2) for found in (result.flux, flux)]
    require(max(errors) < 0.03, "a QIS merge is far from the truth")
    yield faster(JOB, "NumPy", ours_s, theirs_s, 5)
    yield Row(JOB, "their squared error / ours", errors[1] / errors[0], at_least=1)
