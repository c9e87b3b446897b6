"""How often a run names a fault, how often it cries wolf, and what `auto` leaves.

`python -m validation.findings FIRST COUNT [CASE ...]` lists each miss on some seeds. The limits were tuned on
seeds below 9000; the table is of seeds from 9000. Those below 5000 lack two of its scenes.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import trim_mean

import napari_hdrsense as hs

from .faults import CASES, Bracket, bracket
from .report import Report
from .scenes import Inputs

_FIRST, _SOUND, _FAULTY = 9000, 300, 20
"""The first seed of the table, and its sound and faulty brackets for a camera; other sensors get a third."""
_MOST_FLUX, _MOST_DB = 0.03, 3
"""The errors of flux and σ within which a bracket counts as mended."""
_FEWEST = 50
"""Pixels in a band of brightness."""


@dataclass
class Outcome:
    """The codes of a plain run's alarms and other findings, and what is left after `auto`."""

    alarms: list[str]
    findings: list[hs.Finding]
    flux_error: float = np.nan
    sigma_db: float = np.nan
    still_alarmed: bool = False

    @property
    def mended(self) -> bool:
        return self.flux_error <= _MOST_FLUX and self.sigma_db <= _MOST_DB


def _errors(result: hs.Result, made: Bracket, sound: hs.Result) -> tuple[float, float]:
    """The worst decade's bias beyond chance, and its error over σ in dB, beside the sound bracket's.

    A factor common to all pixels is left out, since no bracket can show one. The sound bracket has errors of
    its own, such as its offset pattern: to come closer to the truth than it does is no error.
    """
    if len(made.views) > 1:
        # The image may lie where any one exposure saw it.
        each = [_errors(result, replace(made, views=[view]), sound) for view in made.views]
        return min(each, key=lambda errors: max(errors[0] / _MOST_FLUX, errors[1] / _MOST_DB))
    good = (result.flags | sound.flags) & (hs.Flag.SATURATED | hs.Flag.MISSING) == 0
    good[:8], good[-8:], good[:, :8], good[:, -8:] = (False,) * 4
    truths = (made.views or [made.truth])[0], made.truth
    decades = [np.floor(np.log10(np.maximum(truth / made.truth.max(), 1e-9))) for truth in truths]
    bands = [[good & (each == d) for each in decades] for d in np.unique(decades[1])]
    bands = [both for both in bands if min(map(np.count_nonzero, both)) >= _FEWEST]
    bands = [both for both in bands if sound.flux[both[1]].mean() > 2 * sound.sigma[both[1]].mean()]
    if not bands:
        return 0.0, 0.0
    figures = []
    for each, truth, own in zip((result, sound), truths, zip(*bands, strict=True), strict=True):
        flux, sigma = each.flux / np.maximum(truth, 1e-9), each.sigma / np.maximum(truth, 1e-9)
        ratios = np.array([trim_mean(flux[band], 0.02) for band in own])
        z = [np.abs(flux[band] - ratio) / sigma[band] for band, ratio in zip(own, ratios, strict=True)]
        figures.append((ratios, np.array([np.percentile(part, 68) for part in z])))
    (ratios, widths), (sound_ratios, sound_widths) = figures
    chance = np.array([2 * np.sqrt(2 * flux[band].var() / band.sum()) for band in own]) / sound_ratios
    surest = chance.argmin()
    bias = _beyond(ratios / ratios[surest], sound_ratios / sound_ratios[surest])
    apart = np.abs(bias - 1) - np.hypot(chance, chance.min())
    return float(max(apart.max(), 0)), float(np.abs(20 * np.log10(_beyond(widths, sound_widths))).max())


def _beyond(seen: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """The factor by which figures lie outside the span from the ideal 1 to the sound bracket's."""
    return seen / np.clip(seen, np.minimum(sound, 1), np.maximum(sound, 1))


def outcome(kind: str, fault: str, seed: int) -> Outcome:
    made, method = bracket(kind, fault, seed), "closed-form" if kind == "threshold" else None
    findings = list(hs.reconstruct(made.stack, method).findings)
    # Doubtful rollovers follow from any change of scene, and are listed beside it.
    alarms = sorted((f.code for f in findings if f.alarm), key=lambda code: code == "rollover")
    found = Outcome(alarms, findings)
    if fault != "sound":
        result = hs.reconstruct(made.stack, method, auto=True)
        sound = hs.reconstruct(bracket(kind, fault, seed, spoilt=False).stack, method)
        found.flux_error, found.sigma_db = _errors(result, made, sound)
        found.still_alarmed = any(f.alarm for f in result.findings)
    return found


def _rows() -> Iterator[list[object]]:
    for fault, (code, kinds) in CASES.items():
        seeds = range(_FIRST, _FIRST + (_SOUND if fault == "sound" else _FAULTY))
        for group in (["camera"], [kind for kind in kinds if kind != "camera"]):
            if not (
                found := [
                    outcome(k, fault, s)
                    for k in group
                    for s in seeds[: len(seeds) // (1 if k == "camera" else 3)]
                ]
            ):
                continue
            row = [fault, ", ".join(group), len(found), sum(bool(f.alarms) for f in found)]
            if fault == "sound":
                yield [*row, "", "", "", ""]
                continue
            mended = [f.mended and not f.still_alarmed for f in found]
            silent = [not f.mended and not f.still_alarmed for f in found]
            named = sum(f.alarms[:1] == [code] for f in found)
            yield [*row, named, sum(mended), sum(f.still_alarmed for f in found), sum(silent)]


def run(report: Report, inputs: Inputs) -> None:
    header = ["Fault", "Sensors", "Brackets", "Alarm", "Named", "Mended", "Still an alarm", "Off, no alarm"]
    report.table("findings", header, _rows())


def _list_misses(first: int, count: int, wanted: list[str]) -> None:
    for fault, (code, kinds) in CASES.items():
        for kind in kinds:
            if wanted and not any(f"{kind}:{fault}".count(word) for word in wanted):
                continue
            for seed in range(first, first + count):
                found = outcome(kind, fault, seed)
                silent = fault != "sound" and not found.mended and not found.still_alarmed
                unmended = found.still_alarmed and any(f.fix for f in found.findings if f.alarm)
                if found.alarms[:1] != ([code] if code else []) or silent or unmended:
                    said = [f"{f.code}{'!' * f.alarm} {f.size:.2g}" for f in found.findings]
                    left = f"{found.flux_error:.2f} {found.sigma_db:.1f} dB{'!' * found.still_alarmed}"
                    print(
                        f"{kind}:{fault} {seed} [{bracket(kind, fault, seed).text}] {said} {left}", flush=True
                    )


if __name__ == "__main__":
    _list_misses(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
