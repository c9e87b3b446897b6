"""Hasinoff, Durand & Freeman (2010), on a camera fitted to their results."""

from collections.abc import Sequence

import numpy as np

import napari_hdrsense as hs

from .report import Report
from .scenes import Inputs

E = hs.Exposure
CAMERA = hs.read_profile("Canon 1D Mark III (fitted)")
SHORTEST_S = 2 ** (-20 / 3)
TOP = CAMERA.full_scale(E(SHORTEST_S))
RANGE = (TOP / 33900, TOP)
FLUX = np.geomspace(*RANGE, 4000)


def bracket(shots: int, stops: int) -> list[hs.Exposure]:
    return [E(SHORTEST_S * 2 ** (stops * i), iso=100) for i in range(shots)]


def _total_s(exposures: Sequence[hs.Exposure]) -> float:
    return sum(e.seconds * e.frames for e in exposures)


def _worst_db(exposures: Sequence[hs.Exposure]) -> float:
    return float(hs.predict_snr_db(CAMERA, exposures, FLUX).min())


def _simulated_db(exposures: Sequence[hs.Exposure], flux: np.ndarray) -> np.ndarray:
    truth = np.repeat(flux[:, None], 20_000, axis=1)
    found = hs.reconstruct(hs.simulate(truth, CAMERA, exposures)).flux
    return -10 * np.log10(np.mean((found / truth - 1) ** 2, axis=1))


def _ideal_db(flux: np.ndarray | float, time_s: np.ndarray | float) -> np.ndarray:
    """One exposure that never saturates and has no converter noise."""
    return 10 * np.log10(np.square(flux * time_s) / (flux * time_s + 4.0**2))


def _by_iso(report: Report) -> None:
    flux = np.geomspace(1e2, 1e7, 600)
    with report.plots("camera-iso", 2) as (scaled, fixed):
        for iso in (100, 400, 1600, 6400):
            scaled.semilogx(flux, hs.predict_snr_db(CAMERA, [E(1 / iso, iso=iso)], flux), label=f"ISO {iso}")
            fixed.semilogx(flux, hs.predict_snr_db(CAMERA, [E(0.01, iso=iso)], flux), label=f"ISO {iso}")
        for plot, title in ((scaled, "Equal readings (Fig. 2, left)"), (fixed, "Equal time (Fig. 2, right)")):
            plot.set(title=title, xlabel="Flux (e⁻/s)", ylabel="SNR (dB)", ylim=(0, 50))


def _sequences(report: Report) -> None:
    usual = bracket(3, 2)
    best = hs.plan_capture(CAMERA, RANGE, budget_s=_total_s(usual), max_frames=3).exposures
    fastest = hs.plan_capture(CAMERA, RANGE, min_snr_db=_worst_db(usual), max_frames=3).exposures
    levels, gaps = np.geomspace(RANGE[0], 0.98 * TOP, 25), []
    with report.plots("camera-plans", 2) as (curves, budgets):
        for colour, (name, exposures) in enumerate(
            {"bracket": usual, "best SNR": best, "fastest": fastest}.items()
        ):
            simulated = _simulated_db(exposures, levels)
            gaps.append(np.abs(simulated - hs.predict_snr_db(CAMERA, exposures, levels)))
            curves.semilogx(FLUX, hs.predict_snr_db(CAMERA, exposures, FLUX), f"C{colour}", label=name)
            curves.semilogx(levels, simulated, f"C{colour}.")
        curves.semilogx(FLUX, _ideal_db(FLUX, _total_s(usual)), "k--", label="ideal sensor")
        curves.set(title="Predicted, and simulated as dots (Fig. 4)", xlabel="Flux (e⁻/s)", ylabel="SNR (dB)")
        times = np.geomspace(0.02, 10, 14)
        planned = [hs.plan_capture(CAMERA, RANGE, budget_s=time, max_frames=6).worst_snr_db for time in times]
        brackets = [b for n in range(1, 8) for stops in (1, 2, 3) if _total_s(b := bracket(n, stops)) < 10]
        budgets.semilogx(times, _ideal_db(RANGE[0], times), "k--", label="ideal sensor")
        budgets.semilogx(times, planned, "C1o-", label="planned, up to 6 shots")
        budgets.semilogx(
            [*map(_total_s, brackets)], [*map(_worst_db, brackets)], "C0.", label="brackets at ISO 100"
        )
        budgets.set(title="Worst SNR by time (Fig. 6)", xlabel="Total time (s)", ylabel="Worst SNR (dB)")
    potential = np.diff([hs.predict_snr_db(CAMERA, [E(1.0, 10**9, iso)], 1e-3) for iso in (100, 1e6)])[0]

    def listed(exposures: Sequence[hs.Exposure]) -> str:
        return "; ".join(e.label for e in exposures for _ in range(e.frames))

    rows = [
        ("High-ISO potential", "15.7 dB", f"{potential:.1f} dB"),
        ("Worst SNR of the bracket", "2.8 dB", f"{_worst_db(usual):.1f} dB"),
        ("Best 3 shots in the same time", "14.6 dB", f"{_worst_db(best):.1f} dB"),
        ("Those shots", "1/3200, 1/125 and 1/5 s at ISO 3200", listed(best)),
        (
            "Fastest 3 shots at equal SNR",
            "5.3 × faster",
            f"{_total_s(usual) / _total_s(fastest):.1f} × faster",
        ),
        ("Those shots", "1/8000, 1/125 and 1/30 s at ISO 3200", listed(fastest)),
        (
            "Simulated less predicted SNR, 75 points",
            "",
            f"median {np.median(gaps):.2f} dB, largest {np.max(gaps):.2f} dB",
        ),
    ]
    report.table("camera-plans", ("", "Paper", "Ours"), rows)


def run(report: Report, _: Inputs) -> None:
    _by_iso(report)
    _sequences(report)
