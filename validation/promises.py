"""Our own claims: error near the bound, and an SNR map that matches the real error."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import napari_hdrsense as hs
from napari_hdrsense.model.sensor import Sensor

from .camera import CAMERA
from .report import Report
from .scenes import Inputs, built_in

E = hs.Exposure
MIXED = [E(1 / 100, iso=100), E(1 / 125, iso=3200), E(1 / 20, iso=400), E(1 / 5, iso=3200)]
CAPTURES: dict[str, tuple[Sensor, list[hs.Exposure], float]] = {
    "QIS, 1 bit, 3 × 300 frames": (hs.QisSensor(), [E(t, 300) for t in (1e-3, 1e-4, 1e-5)], 3e5),
    "QIS, 3 bits, 4 × 15 frames": (hs.QisSensor(7), [E(1e-3 / 5**k, 15) for k in range(4)], 6e5),
    "Modulo, 12 bits, 3 frames": (hs.ModuloSensor(), [E(1e-2), E(0.2), E(1.0)], 3.5e5),
    "Camera, mixed ISO": (CAMERA, MIXED, 6.5e6),
    "Threshold, 3 × 10 frames": (
        hs.ThresholdSensor(),
        [E(t, 10, threshold=2) for t in (1e-3, 1e-4, 1e-5)],
        4e5,
    ),
}
_LEAST_PIXELS = 2000


def _outcomes(scenes: list[np.ndarray]) -> Iterator[tuple[str, str, np.ndarray]]:
    """For each capture and method, rows of truth, error, stated σ and the bound's σ of unflagged pixels."""
    for name, (sensor, exposures, peak) in CAPTURES.items():
        columns: dict[str, list[np.ndarray]] = {}
        for seed, scene in enumerate(scenes):
            truth = np.maximum(scene, 1e-5) * peak
            stack = hs.simulate(truth, sensor, exposures, rng=seed)
            stack = stack.replace(frames=np.asarray(stack.data))
            bound = truth * 10 ** (-hs.predict_snr_db(sensor, exposures, truth) / 20)
            results = {
                f"`{m}`": (hs.reconstruct(stack, m), 1.0) for m in sensor.methods if m != "single-shot"
            }
            if sensor is CAMERA:
                results["every figure unknown"] = hs.reconstruct(stack.replace(sensor=hs.CameraSensor())), 4.9
            for method, (result, scale) in results.items():
                kept = (result.flags & (hs.Flag.SATURATED | hs.Flag.UNCERTAIN_ROLLOVER)) == 0
                rows = [truth, result.flux * scale - truth, result.sigma * scale, bound]
                columns.setdefault(method, []).append(np.array(rows)[:, kept & (truth > bound * 10**0.5)])
        for method, parts in columns.items():
            yield name, method, np.concatenate(parts, axis=1)


def _by_band(truth: np.ndarray, error: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Rows of flux, real SNR and stated SNR, in bands a third of a decade wide."""
    band = np.floor(3 * np.log10(truth))
    chosen = [
        band == number
        for number, count in zip(*np.unique(band, return_counts=True), strict=True)
        if count >= _LEAST_PIXELS
    ]
    return np.transpose(
        [
            [
                truth[c].mean(),
                *(10 * np.log10(truth[c].mean() ** 2 / np.mean(v[c] ** 2)) for v in (error, stated)),
            ]
            for c in chosen
        ]
    )


def _real_flats(report: Report, folder: Path) -> None:
    """Calibrate on every other level, then predict the scatter of the levels that were held out."""

    def pairs(prefix: str) -> np.ndarray:
        frames = np.asarray(hs.read_stack(sorted(folder.rglob(f"{prefix}_*.png"))).frames)
        return frames.reshape(-1, 2, *frames.shape[1:])

    flats, darks = pairs("b"), pairs("d")
    sensor, rows = hs.calibrate_camera(flats[::2], darks[::2]), []
    for pair in flats[1::2]:
        one, other = (hs.reconstruct(hs.Stack(frame, sensor, [E(1.0)])) for frame in pair)
        if np.mean(one.flags != 0) < 0.01:
            level = one.flux.mean()
            stated, real = 20 * np.log10(
                level / np.sqrt([np.mean(one.sigma**2), np.var(one.flux - other.flux) / 2])
            )
            rows.append((f"{level:.0f}", f"{stated:.2f}", f"{real:.2f}", f"{stated - real:+.2f}"))
    report.table(
        "real-flats", ("Level (e⁻)", "SNR map (dB)", "Scatter between repeats (dB)", "Gap (dB)"), rows
    )


def run(report: Report, inputs: Inputs) -> None:
    rows = []
    for name, method, (truth, error, stated, bound) in _outcomes(list(inputs.scenes.values())):
        _, real_db, stated_db = _by_band(truth, error, stated)
        gaps = (stated_db - real_db)[real_db > 10]
        worst = f"{gaps[np.abs(gaps).argmax()]:+.2f}" if gaps.size else "no band is above 10 dB"
        rows.append((name, method, f"{np.mean((error / bound) ** 2):.3g}", worst))
    header = ("Capture", "Method", "Error variance / bound", "SNR map less real SNR, worst band (dB)")
    report.table("promises", header, rows, source=inputs.source)
    with report.plots("snr-map", 1) as (plot,):
        defaults = {f"`{sensor.methods[0]}`" for sensor, *_ in CAPTURES.values()}
        outcomes = [outcome for outcome in _outcomes([built_in()] * 4) if outcome[1] in defaults]
        for colour, (name, _, (truth, error, stated, _)) in enumerate(outcomes):
            flux, real_db, stated_db = _by_band(truth, error, stated)
            plot.semilogx(flux, stated_db, f"C{colour}", label=name)
            plot.semilogx(flux, real_db, f"C{colour}.")
        plot.set(title="SNR map (lines) and real SNR (dots)", xlabel="Flux (e⁻/s or DN/s)", ylabel="SNR (dB)")
    if inputs.flat_folder is not None:
        _real_flats(report, inputs.flat_folder)
