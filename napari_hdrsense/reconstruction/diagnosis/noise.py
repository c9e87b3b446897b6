"""Findings on residuals that follow nothing, but are wider or narrower than the noise figures say."""

from dataclasses import replace

import numpy as np

from ...model.findings import Finding
from ...model.sensor import Sensor, figure_text
from .scatter import FEWEST_FREE, Scatter
from .wording import percent

_SLIGHT, _HARMFUL, _GROSS = 1.21, 1.6, 16.0
"""Ratios of variance: 10 % in the noise, 2 dB in the SNR, and too much for a mere error in a figure."""
_MISFIT = 2.0
"""In one band of fitted noise: 3 dB, since the darkest bands also show every error of the black level."""
_SURE = 6.0
"""Standard errors. A run makes a few dozen of these tests, and none may fail by chance."""
_LIT, _DARK = 0.3, 0.7
"""The dark shares below which light dominates the variance, and above which read noise does."""


def noise_finding(stated: Sensor, frames: Scatter, exposures: Scatter, highest: float) -> Finding | None:
    """Repeats test the figures best, since offsets cancel between them. `highest` is the largest reading."""
    if not stated.gain_known:
        return _misfit(exposures) or _misfit(frames)
    if found := _against_figures(stated, frames, "frames", highest):
        return found
    repeated = frames.mean(frames.dark_shares < _LIT) is not None
    found = None if repeated else _against_figures(stated, exposures, "exposures", highest)
    if found is not None and found.alarm:
        return found
    return _uneven(stated, exposures, repeated=repeated) or found


def _uneven(stated: Sensor, exposures: Scatter, *, repeated: bool) -> Finding | None:
    """Shadows that differ more than their noise. That is no alarm as far as real sensors' offsets differ."""
    dark = exposures.dark_shares > _LIT
    ratio = _off(exposures, dark) if repeated else None
    if ratio is None and stated.has_pedestal and stated.noise_known:
        ratio = _off(replace(exposures, slack=0 * exposures.slack), dark, _MISFIT)
    if ratio is None or ratio < 1:
        return None
    seen = "Frames repeat as predicted, but the" if repeated else "In the shadows, the"
    message = (
        f"{seen} exposures differ by {figure_text(ratio**0.5)} times their noise. "
        f"Uneven offsets or dark rates do this{'' if repeated else ', or more read noise than was stated'}: "
        "calibrate the sensor with dark frames."
    )
    fix = stated.noise_fix(1.0, ratio) if stated.has_pedestal else None
    return Finding("noise", message, _harmful(exposures, dark), fix=fix, size=ratio**0.5 - 1)


def _off(scatter: Scatter, chosen: np.ndarray, limit: float = _SLIGHT) -> float | None:
    """The ratio in some bands, if it lies beyond `limit`, chance, and what an uneven offset adds."""
    if (ratio := scatter.mean(chosen)) is None:
        return None
    freedom = scatter.freedom[chosen]
    slack, chance = scatter.slack[chosen] @ freedom / freedom.sum(), 1 + _SURE * np.sqrt(3 / freedom.sum())
    limit = max(limit, chance)
    return None if 1 / limit <= ratio <= limit * (1 + slack) else max(ratio, 1e-9)


def _harmful(scatter: Scatter, chosen: np.ndarray) -> bool:
    return _off(scatter, chosen, _HARMFUL) is not None


def _seen(ratio: float, between: str) -> str:
    noise = ratio**0.5
    amount = f"{percent(abs(noise - 1))} {'above' if noise > 1 else 'below'}"
    if noise >= 2:
        amount = f"{figure_text(noise, 3)} times"
    return f"noise between {between} is {amount} the predicted"


def _against_figures(stated: Sensor, scatter: Scatter, between: str, highest: float) -> Finding | None:
    lit, dark = scatter.dark_shares < _LIT, scatter.dark_shares > _DARK
    # The surest bands that hold enough pixels.
    lit = next((b for b in (lit & (scatter.slack < 0.5), lit) if scatter.mean(b) is not None), ~dark)
    if not stated.noise_known:
        dark = np.zeros_like(dark)
    in_light, in_dark = _off(scatter, lit), _off(scatter, dark)
    overall = _off(scatter, np.ones_like(lit)) if stated.noise_known else None
    if (ratio := in_light or in_dark or overall) is None:
        return None
    shot, floor = scatter.split() or (in_light or 1.0, in_dark or overall or 1.0)
    alarm, fix = any(_harmful(scatter, chosen) for chosen in (lit, dark, lit | (overall is not None))), None
    alarm |= in_light is not None and not 1 / _HARMFUL**1.5 < shot < _HARMFUL**1.5
    if stated.one_bit and ratio < 1:
        topic = "kind"
        message = (
            f"This is no {stated.title}: the frames are too regular for photons. Their sums have "
            f"{figure_text(ratio)} times the variance of independent frames, as a spike camera's would. "
            "The SNR map does not hold."
        )
    elif not 1 / _SLIGHT < shot < _SLIGHT and (in_light or not in_dark):
        ratio, fix = shot, stated.noise_fix(shot, floor)
        topic, cause = stated.explain_noise(shot, highest, gross=shot > _GROSS) or (
            "kind",
            f", so this is no {stated.title} with these figures, or the scene moved. "
            f"Check {stated.suspects} and the kind of sensor.",
        )
        message = f"The {_seen(shot, between)}{cause}"
    else:
        ratio, topic, fix = floor, "noise", stated.noise_fix(1.0, floor)
        message = (
            f"In the shadows, the {_seen(floor, between)}, so the stated {stated.read_noise_name} is too "
            f"{'low' if floor > 1 else 'high'}. Correct it, or calibrate the sensor."
        )
    return Finding("noise", message, alarm, fix=fix, size=max(ratio, 1 / ratio) ** 0.5 - 1, topic=topic)


def _misfit(scatter: Scatter) -> Finding | None:
    """Noise that was fitted can still be of another form than the model's."""
    bands = np.eye(len(scatter.ratios), dtype=bool)[scatter.freedom >= 2 * FEWEST_FREE]
    off = [(_off(scatter, band, _MISFIT) or 0, scatter.dark_shares[band][0]) for band in bands]
    ratio, dark_share = max(off, default=(0, 0))
    if ratio <= 1:
        return None
    message = (
        f"At some levels the noise is {figure_text(ratio**0.5)} times the fitted one, so the SNR there is "
        f"about {10 * np.log10(ratio):.0f} dB too high. "
        + "Offsets that differ by row or column do this: calibrate with dark frames. "
        * bool(dark_share > _LIT)
        + f"Electron multiplication {'does too' if dark_share > _LIT else 'does this'}, or a gain that "
        "differs between the exposures: choose the sensor 'EMCCD or PMT', give each its gain, or calibrate."
    )
    return Finding("noise", message, alarm=True, size=ratio**0.5 - 1)
