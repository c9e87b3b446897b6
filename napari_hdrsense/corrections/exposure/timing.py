"""Settle a bracket's times, response curve and sensor figures together, since each fit needs the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, cast

import numpy as np

from ...model.errors import HdrSenseError
from ...model.findings import Finding, Note
from ...model.sensor import Sensor
from ...model.sums import Sums, shortest_first, with_times
from ...model.work import Work
from ...sensors.camera import CameraSensor
from ..readings import dimmest_first
from .curved_noise import curved_camera
from .exposure_fit import SLIGHT, TimeFit, anchored, contradiction_note, fit_times, rough_times
from .response import Response
from .response_fit import fit_response
from .ridges import implied_scales, plausible, ridges

Stated = Sequence[float | None]
_ROUNDS = 3
"""Times and levels are fitted in turn; they settle to 0.1 % in two rounds or three."""
_GUESSED = 0.1
"""A ratio of "repeats" that is this far from 1, and was not measured, comes from the rough start."""
_ADDS = 0.01
"""An exposure that is usable in a smaller share of the image hardly adds to it."""
_CURVED_ERROR = 0.003
"""About how well a ratio is known through a fitted curve."""


@dataclass
class Timing:
    """The completed `sensor`, and the `model` that merges the linear `sums`, at their final times."""

    sensor: Sensor
    model: Sensor
    sums: Sums
    notes: list[Note]
    report: dict[str, Any] = field(default_factory=dict)
    response: Response | None = None


def linear_timing(sensor: Sensor, sums: Sums, stated: Stated, *, fit: bool, work: Work) -> Timing:
    """For any sensor whose readings follow its model. Without `fit`, the stated times stand."""
    times = _starting_times(sensor, sums, stated, fit)
    completed, notes = sensor.completed(with_times(sums, times))
    report: dict[str, Any] = {}
    if fit:
        never = set(pairwise(shortest_first(sums) if sensor.wraps else dimmest_first(sums)))
        for _ in range(_ROUNDS):
            found = fit_times(completed, with_times(sums, times), work=work)
            never &= set(found.unmeasured)
            before, times = times, anchored(found.times_s, stated)
            if np.allclose(times, before, rtol=1e-3, atol=0):
                break
            completed, notes = sensor.completed(with_times(sums, times))
        found = replace(found, unmeasured=tuple(sorted(never)))
        times, fit_notes, report = _verdict(times, found, stated, completed, with_times(sums, times))
        notes = [*notes, *fit_notes]
    return Timing(completed, completed, with_times(sums, times), notes, report)


def from_the_start(timing: Timing, stated: Stated) -> Timing:
    """Fitted times on the scale of the exposure that was taken first: the brighter of the first and last."""
    if stated[0] is None or stated[-1] is None:
        return timing
    times = np.array([s.exposure.seconds for s in timing.sums])
    times /= max(times[0] / stated[0], times[-1] / stated[-1])
    report = timing.report | {"times": timing.report["times"] | {"fitted_s": times.tolist()}}
    lost = 1 - min(time / given for time, given in zip(times, stated, strict=True) if given)
    done = f"Each exposure was scaled to the brightness at the start, which had faded by up to {lost:.0%}."
    notes = [
        Finding("drift", done.replace("%", " %"), fixed=True, size=lost)
        if getattr(n, "code", "") == "times"
        else n
        for n in timing.notes
    ]
    return replace(timing, sums=with_times(timing.sums, times.tolist()), notes=notes, report=report)


def _starting_times(sensor: Sensor, sums: Sums, stated: Stated, fit: bool) -> tuple[float, ...]:
    known = tuple(time for time in stated if time is not None)
    alike = len(set(known)) == len({s.exposure.gain for s in sums}) == 1
    if len(known) == len(stated) and not (fit and sensor.signed and alike):
        return known
    if sensor.wraps:
        raise HdrSenseError(
            f"The times of a {sensor.title} can only be refined, not found. Enter them to within about 30 %."
        )
    gains = [sensor.relative_gain(s.exposure) for s in sums]
    return anchored(rough_times(sums, gains), stated)


def curved_timing(
    sensor: Sensor, sums: Sums, stated: Stated, *, fit: bool, work: Work, colour: bool = False
) -> Timing:
    """For a sensor that is `encoded`. Curve and ratios cannot both be free: any power of both fits."""
    sensor = cast(CameraSensor, sensor)  # only a camera stores pictures
    standard = Response.srgb(sensor, sums, colour=colour)
    found = ridges(standard, sums)
    gains = np.array([sensor.relative_gain(s.exposure) for s in sums])
    times = tuple(time or 1.0 for time in stated)
    trusted = None not in stated and plausible(standard, found, (gains * times).tolist())
    implied = anchored(
        (implied_scales(standard, found, sums, (gains * times).tolist()) / gains).tolist(), stated
    )
    notes: list[Note] = [] if trusted or fit else [contradiction_note(with_times(sums, times), implied)]
    work.step(0.3, "Fitting the response curve")
    scales = (gains * (times if trusted else implied)).tolist()
    black_known = sensor.black_level_dn is not None
    rough = fit_response(standard, found, scales, black_known=black_known, rough=True)
    found = ridges(rough, sums, found)
    response = fit_response(standard, found, scales, black_known=black_known)
    report: dict[str, Any] = {}
    if fit:
        start = times if trusted else implied
        times = anchored(
            (implied_scales(response, found, sums, (gains * start).tolist()) / gains).tolist(), stated
        )
        unmeasured = tuple(
            pair for pair in pairwise(dimmest_first(sums)) if pair not in {(r.dim, r.bright) for r in found}
        )
        times, notes, report = _verdict(
            times, TimeFit(times, (_CURVED_ERROR,) * len(sums), unmeasured), stated, sensor, sums
        )
        notes += _unanchored(times, stated) if trusted else []
    work.step(0.6, "Fitting the noise")
    linear = with_times(tuple(map(response.linearised, sums)), times)
    model, noise_fitted = curved_camera(sensor, response, linear)
    notes += _response_notes(response, trusted, noise_fitted)
    completed = sensor.replace(
        gain_e_per_dn=model.gain_e_per_dn,
        read_noise_e=model.read_noise_e,
        adc_noise_dn=model.black_error,
        white_level_dn=response.white_dn,
        flux_in_dn=True,
    )
    return Timing(completed, model, linear, notes, report | {"response": response.report()}, response)


def _unanchored(times: tuple[float, ...], stated: Stated) -> list[Note]:
    """Any power of curve and times fits as well, so three times must hold to show which one is meant."""
    offsets = np.log(np.divide(times, cast(Sequence[float], stated)))
    agreeing = (np.abs(offsets - offsets[:, None]) < 2 * SLIGHT).sum(axis=1).max()
    if agreeing > 2 or (size := float(np.expm1(np.ptp(offsets)))) < _GUESSED:
        return []
    message = (
        "The contrast of the response curve rests on the times, and fewer than three of them agree. "
        "Enter the true times, or record with gamma off."
    )
    return [Finding("non-linear", message, True, size=size)]


def _response_notes(response: Response, trusted: bool, noise_fitted: bool) -> list[str]:
    if not response.fitted:
        curve = "The readings are not linear but cannot show their response curve, so sRGB was assumed."
    elif trusted:
        curve = (
            "The readings are not linear, so a response curve was fitted to them and undone. "
            f"Its gamma is about {response.gamma:.2f}, and white is {response.white_dn:g} DN."
        )
    else:
        curve = (
            "The readings are not linear, so a response curve was fitted to them and undone. "
            "For want of good times, its overall contrast was taken to be that of sRGB."
        )
    noise = (
        "The noise was fitted from the differences between the frames, and follows the slope of the curve."
        if noise_fitted
        else "These frames cannot show their noise, so one 8-bit step and 10,000 e⁻ at white were assumed."
    )
    return [curve, noise]


def _mostly_wrong(offsets: np.ndarray, order: Sequence[int], found: TimeFit) -> float:
    """The largest error of the ratios that were measured, if no more of them were right than wrong."""
    steps = np.abs([offsets[b] - offsets[a] for a, b in pairwise(order) if (a, b) not in found.unmeasured])
    return float(np.expm1(steps.max())) if steps.size and np.mean(steps > 2 * SLIGHT) >= 0.5 else 0.0


def _verdict(
    times: tuple[float, ...], found: TimeFit, stated: Stated, model: Sensor, sums: Sums
) -> tuple[tuple[float, ...], list[Note], dict[str, Any]]:
    """The times to use, what to say of them, and their report. Stated ones stand if the fit is no better."""
    known = [(time, given) for time, given in zip(times, stated, strict=True) if given is not None]
    offsets = np.array([np.log(time / given) for time, given in known])
    notes: list[Note]
    if len(times) == 1:
        notes = ["There is only one exposure, so no times were fitted."]
    elif not known:
        notes = [
            "No exposure time is known, so their ratios were fitted from the pixels and the longest was "
            "taken as 1 s. The scale of the flux is relative."
        ]
    elif len(known) < len(times):
        notes = ["The missing exposure times were fitted from the pixels, on the scale of the stated ones."]
    elif len(found.unmeasured) == len(times) - 1 and np.abs(offsets).max() < 1e-9:
        notes = []
    elif np.abs(offsets).max() <= max(3 * found.doubt, 2e-4):
        notes = ["The pixels agree with the stated exposure times, which were kept."]
        times = tuple(given for _, given in known)
    else:
        worst = int(np.abs(offsets).argmax())
        factor = np.exp(offsets[worst])
        change = f"{100 * (factor - 1):+.2g} %" if 0.5 < factor < 1.9 else f"a factor of {factor:.3g}"
        done = (
            f"The exposure times were fitted from the pixels. Exposure {worst + 1} changed most, by {change}."
        )
        size = float(np.expm1(abs(offsets[worst])))
        notes = [Finding("times", done, fixed=True, exposures=(worst,), size=size) if size > SLIGHT else done]
    if found.unmeasured:
        # An exposure that is clipped all over adds nothing to the image.
        doubted = model.has_pedestal and any(
            np.mean(sums[bright].largest < 0.9 * model.full_reading) > _ADDS for _, bright in found.unmeasured
        )
        pairs = ", ".join(f"{min(pair) + 1} and {max(pair) + 1}" for pair in found.unmeasured[:4])
        seen = f"Exposures {pairs} share too few well-exposed pixels to fit their times, so"
        if len(known) < len(times):
            notes.append(f"{seen} their ratio is only a guess.")
        elif len(set(stated)) == 1 and any(
            abs(offsets[a] - offsets[b]) > _GUESSED for a, b in found.unmeasured
        ):
            notes.append(Finding("times", f"{seen} their ratio is only a guess. Enter their times.", True))
        elif doubted and (wrong := _mostly_wrong(offsets, dimmest_first(sums), found)):
            doubt = "their stated ratio was kept, although most that could be checked were wrong"
            notes.append(Finding("times", f"{seen} {doubt}. Enter the true times.", True, size=wrong))
        else:
            notes.append(f"{seen} the stated ratio was kept.")
    return times, notes, {"times": {"stated_s": list(stated), "fitted_s": list(times), "relative": not known}}
