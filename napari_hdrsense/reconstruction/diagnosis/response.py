"""Findings on residuals that follow the reading: a tone curve, a wrong black level, a lower clip level."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.findings import Finding, worst_first
from ...model.sensor import Sensor
from ...model.sums import Sums, whole_numbers
from ...sensors.analog.model import BLACK_ROUNDING_DN
from .pairs import FEWEST, Pair, between_exposures
from .patterns import Pattern
from .transfer import Transfer
from .wording import percent

_MOST_POWER = 0.72
"""Readings that follow the time to a lower power than this, a gamma of 1.4, are seldom merely bleached."""
_LEAST_POWER = 0.15
"""No curve flattens most steps this far; the offsets of an empty field do."""
_LEAST_BEND, _HARMFUL_BEND = 0.03, 0.045
"""From black to white. Data sheets promise a per cent or two either side of a straight line."""
_SLIGHT_BEND = 0.08
"""In the ratio of two exposures, where the readings are not a linear camera's."""
_LEAST_APART = 0.025
"""Exposures that differ by a smaller share are within what real cameras' toes give."""
_GROSS_BEND = 0.15
"""A counter or a modulo camera that is off by more than this share is another kind of sensor."""
_SLIGHT_DARK = 0.2
"""In units of a pixel's noise: less is within the bias of a few counts."""
_KNEE = 0.55
"""Readings that fall short only above this share of the range are clipped, not bent."""
_CEILINGS = {False: (0.93, 1.3), True: (0.82, 1.15)}
"""Clipped readings lie above the first share of the highest, where the second multiple of it was due."""
_FEW = 0.02
_KNEE_LOSS = 0.01
"""Such readings are kept up to where they have lost this share."""
_USUAL_GAMMAS = (1.5, 2.2)
_CURVE = {"linear": False}


def power_finding(sensor: Sensor, transfer: Transfer) -> Finding | None:
    """A gamma makes every step of the bracket fall short by the same power, where a wrong time spoils one."""
    pairs, stated = transfer.pairs, transfer.stated
    ratios, steps = np.array([pair.ratio for pair in pairs]), stated > 1.3
    # Motion spoils the lines, but not the quantiles.
    by_rank, straight = stated * [pair.slope for pair in pairs], transfer.lines.misfit < 2 * transfer.dim.size
    first, second = (transfer.slopes, by_rank) if straight else (by_rank, transfer.slopes)
    slopes = np.where(first > 0, first, second)
    steps &= slopes > 0
    powers = np.log(slopes[steps]) / np.log(stated[steps])
    if not powers.size or not 0.02 < powers.min() < 0.93 or np.median(powers) < _LEAST_POWER:
        return None
    power = float(np.median(powers))
    # Bleaching and wrong times shorten steps too, but leave the variance growing in step with the light.
    short, alike = powers.max() < 0.93, np.ptp(powers) < 0.15
    bent = transfer.noise_shows(1 / power, lead=1.1 if alike else 2) if short else None
    if bent is None and any(transfer.noise_shows(gamma, lead=2) for gamma in _USUAL_GAMMAS):
        bent = True
    # No curve doubles a step, or makes the longer exposure the darker.
    if bent is None and short and power < _MOST_POWER and ratios.max() < 2 and (ratios * stated).min() > 0.5:
        # One step alone says little, unless its slope differs from its ratio, which no time can cause.
        bent = powers.size > 1 or abs(np.log(ratios * stated / slopes)[steps][0]) > 0.08
    if not bent:
        return None
    gamma = 1 / (power if short else powers.min())
    seen = f"they follow a curve with a gamma of roughly {gamma:.2g}"
    return _curve(sensor, seen, gamma - 1, advice=", or record with gamma off")


def _curve(sensor: Sensor, seen: str, size: float, *, alarm: bool = True, advice: str = "") -> Finding:
    message = (
        f"The readings are not proportional to the light: {seen}. "
        f"Have the curve fitted and undone (linear off){advice}."
    )
    return Finding("non-linear", message, alarm, fix=_CURVE if "linear" in vars(sensor) else None, size=size)


def level_finding(sensor: Sensor, stated: Sensor, transfer: Transfer) -> Finding | None:
    """What a camera's lines show beyond their slopes: a bend, a knee, or offsets."""
    if transfer.dim.size < 2 * len(transfer.pairs) + 3:
        return None
    return _bend_finding(sensor, stated, transfer) or _offset_finding(sensor, stated, transfer)


def _bend_finding(sensor: Sensor, stated: Sensor, transfer: Transfer) -> Finding | None:
    order, best = 0, transfer.lines
    for more in (1, 2, 3):
        if transfer.explains(fitted := transfer.bent(more), best):
            order, best = more, fitted
    shares = np.linspace(transfer.dim.min() / transfer.top, 1, 32)
    lacking = np.polyval([*best.terms[:order][::-1], 0], shares)
    if (size := float(np.ptp(lacking))) < _LEAST_BEND:
        return None
    low, highest = transfer.bent(1, _KNEE), transfer.bright.argmax()
    shortfall = transfer.shortfall(_KNEE)
    if shortfall[highest] > _KNEE_LOSS and (abs(low.terms[0]) + low.errors[0]) < size / 2.5:
        knee = transfer.bright[(shortfall > _KNEE_LOSS) & (transfer.bright > _KNEE * transfer.top)].min()
        white = np.floor(sensor.black_level + max(transfer.bright[transfer.bright < knee], default=knee))
        pair = transfer.pairs[transfer.number[highest]]
        return _clipping(pair, white, float(shortfall[highest]), _seen_level(stated, "white_level_dn", white))
    # The bands stop short of white, where the merge does not.
    size /= 1 if transfer.top < 0.6 * sensor.range_dn else transfer.top / sensor.range_dn
    seen = f"their response to it changes by about {percent(size)} from dark to bright"
    return _curve(sensor, seen, size, alarm=size > _HARMFUL_BEND)


def _offset_finding(sensor: Sensor, stated: Sensor, transfer: Transfer) -> Finding | None:
    longest = transfer.number == transfer.number.max()
    pair = transfer.pairs[transfer.number.max()]
    noise = pair.bright.dark_noise / pair.bright.per_dn
    least = max(BLACK_ROUNDING_DN * 1.5 * whole_numbers([pair.dim.sum]), noise / 3)
    lever, darkest = 1 - 1 / transfer.stated, max(float(transfer.bright[longest].min()), 2 * noise)
    one, each = transfer.one_offset, transfer.offsets
    if transfer.explains(each, one) and transfer.explains(each, transfer.timed):
        known = each.errors < least * lever
        apart = float(np.ptp(each.terms[known] / lever[known])) if known.any() else 0.0
        message = (
            f"The black level differs between the exposures by about {apart:.2g} DN, so the darkest parts "
            f"may be off by {percent(apart / darkest)}. Subtract from each a dark frame of its own time."
        )
        harmful = apart > max(least, _LEAST_BEND * darkest)
        return Finding("black-level", message, harmful, size=apart / darkest) if apart > least / 2 else None
    black, size = sensor.black_level + one.terms[0], abs(one.terms[0]) / darkest
    plain = abs(one.terms[0]) > max(least, 6 * one.errors[0]) and size > _LEAST_BEND
    if not plain or one.misfit > 1.2 * transfer.timed.misfit + transfer.dim.size / 2:
        return None
    message = (
        f"The pixels put the black level at about {black:.5g} DN, not {sensor.black_level:.5g} DN, so dark "
        f"parts are off by {percent(size)}. Correct it (black_level_dn), or give dark frames."
    )
    return Finding("black-level", message, True, fix=_level_fix(stated, "black_level_dn", black), size=size)


def bend_findings(sensor: Sensor, patterns: list[Pattern], tolerance: float) -> Iterator[Finding]:
    """The worst ratio that changes with the level, for readings that are not a linear camera's."""
    bends = [(bend, pattern) for pattern in patterns if (bend := _bend(pattern)) > 0]
    bend, pattern = max(bends, key=lambda each: each[0], default=(0.0, None))
    if pattern is None or bend < max(_SLIGHT_BEND, 2 * tolerance):
        return
    pair = pattern.pair
    between = "exposures {} and {}".format(*(number + 1 for number in pair.exposures))
    seen = f"The ratio of {between} changes by {percent(bend)} from their dark parts to their bright ones"
    advice, topic = (
        f"Check the kind of sensor, {sensor.suspects} and the times.",
        "kind" * (bend > _GROSS_BEND),
    )
    if sensor.signed:
        advice, topic = "The response curve does not fit everywhere.", ""
    alarm = bend > max(4 * tolerance, _GROSS_BEND)
    yield Finding("non-linear", f"{seen}. {advice}", alarm, False, None, pair.exposures, (), bend, topic)


def black_finding(sensor: Sensor, stated: Sensor, sums: Sums, pairs: list[Pair]) -> Finding | None:
    """A stated black level that is plainly wrong but was to be kept, or that passes for wrong times."""
    if not sensor.has_pedestal or vars(stated).get("black_level_dn") is None:
        return None
    seen, size = sensor, 0.0
    if vars(stated).get("trust_levels"):
        seen, notes = sensor.replace(trust_levels=False).completed(sums)
        size = max((f.size for f in worst_first(notes) if f.code == "black-level" and f.fixed), default=0)
    if not size and (apart := _farthest(pairs)) > _LEAST_APART:
        seen = sensor.replace(black_level_dn=None).completed(sums)[0]
        moved = abs(seen.black_level - sensor.black_level) > 1.5 * BLACK_ROUNDING_DN * whole_numbers(sums)
        if moved and _farthest(between_exposures(seen, pairs[0].sample, sums)) < apart / 3:
            size = float(np.expm1(apart))
    if not size:
        return None
    message = (
        f"The pixels put the black level at about {seen.black_level:.5g} DN, not {sensor.black_level:.5g} "
        "DN. Correct it (black_level_dn), or give dark frames."
    )
    return Finding("black-level", message, True, fix={"black_level_dn": None}, size=size)


def _farthest(pairs: list[Pair]) -> float:
    """The log of the measured ratio that lies farthest from the stated one."""
    return max((abs(np.log(pair.ratio)) for pair in pairs if pair.error < np.inf), default=0.0)


def clipping_finding(sensor: Sensor, stated: Sensor, pairs: list[Pair], *, still: bool) -> Finding | None:
    """Readings that count as usable, but stay at one ceiling however bright the shorter exposure is there.

    Where the scene is known to be `still`, it takes less to show that.
    """
    near, excess = _CEILINGS[still]
    for pair in reversed(pairs if sensor.has_pedestal else []):
        x, y, both = pair.dim.flux, pair.bright.flux, pair.dim.usable & pair.bright.usable
        ceiling = float((y * both).max())
        at_top = both & (y > near * ceiling)
        if np.count_nonzero(at_top) < FEWEST // 3 or ceiling < 100 * pair.bright.dark_noise:
            continue
        below = both & (y > 0.2 * ceiling) & (y < 0.7 * ceiling)
        if np.count_nonzero(below) < FEWEST // 3 or (ratio := np.median(x[below] / y[below])) <= 0:
            continue
        due = x > excess * ratio * ceiling + 5 * np.sqrt(pair.dim.variance(x)) + pair.offset
        beyond = both & due
        stuck = np.count_nonzero(beyond & at_top)
        # A few among many that clip where they should are odd pixels, and no other level.
        if stuck >= max(FEWEST // 3, 0.9 * np.count_nonzero(beyond), _FEW * np.count_nonzero(due)):
            lowest, middle = np.percentile(y[beyond & at_top], [5, 50])
            white = sensor.black_level + float(2 * lowest - middle) / pair.bright.per_dn
            lost = float(1 - np.median(ratio * y[beyond] / x[beyond]))
            white = float(np.floor(white + 0.01))
            return _clipping(pair, white, lost, _level_fix(stated, "white_level_dn", white))
    return None


def dark_count_finding(sensor: Sensor, patterns: list[Pattern], pairs: list[Pair]) -> Finding | None:
    """False counts in the dark make a short exposure too bright or too dark, but not by one factor."""
    for pattern, pair in zip(patterns, pairs, strict=True):
        if pair.rescaled or not (pattern.looked or abs(np.log(pair.ratio)) > 3 * pair.error):
            continue
        if pair.dim.sum.exposure == pair.bright.sum.exposure:
            continue  # equal settings have equal false counts
        weight = (pair.fair / np.sqrt(pair.variance)).ravel().astype(float)
        z, columns = pair.difference.ravel() * weight, np.stack([weight, pair.level.ravel() * weight], axis=1)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        by_offset, by_factor, both = (
            float(z @ part @ np.linalg.lstsq(part, z)[0])
            for part in (columns[:, :1], columns[:, 1:], columns)
        )
        excess = z @ z - np.count_nonzero(pair.fair)
        if by_offset < max(by_factor + 50, 0.7 * both, 0.5 * excess):
            continue
        sigmas = (by_offset / np.count_nonzero(pair.fair)) ** 0.5
        offset = float(z @ weight / (weight @ weight))
        if sigmas < _SLIGHT_DARK:
            continue
        message = (
            f"Without light, exposure {pair.dim.exposure + 1} counts {'fewer' if offset > 0 else 'more'} "
            f"than the sensor's figures say, by {abs(offset):.2g} {sensor.unit}. "
            f"Check the kind of sensor, {sensor.suspects} and its dark frames."
        )
        size = abs(offset) / max(float(pair.level.mean()), abs(offset))
        topic = "kind" if sigmas > 2 or size == 1 else ""
        return Finding(
            "black-level", message, bool(sigmas > 0.5), False, None, (pair.dim.exposure,), (), size, topic
        )
    return None


def _clipping(pair: Pair, white_dn: float, lost: float, fix: dict[str, Any]) -> Finding:
    message = (
        f"The highest readings fall short by {percent(lost)}, as if they clipped from about {white_dn:g} DN. "
        "Lower the white level (white_level_dn)."
    )
    return Finding("clipping", message, True, fix=fix, exposures=(pair.bright.exposure,), size=lost)


def _level_fix(stated: Sensor, field: str, seen: float) -> dict[str, Any]:
    """A level that was stated is best measured afresh; one that was measured takes what is seen here."""
    return _seen_level(stated, field, seen) if vars(stated).get(field) is None else {field: None}


def _seen_level(stated: Sensor, field: str, seen: float) -> dict[str, Any]:
    return {field: round(float(seen), 3)} | ({"trust_levels": True} if "trust_levels" in vars(stated) else {})


def _bend(pattern: Pattern) -> float:
    """How far the relative difference changes between bands, beyond their errors and an uneven offset."""
    trend = pattern.trend
    known = trend.level > 6 * pattern.pair.offset
    if np.count_nonzero(known) < 4:
        return 0.0
    share = trend.difference[known] / trend.level[known]
    doubt = (4 * trend.error[known] + 1.5 * pattern.pair.offset) / trend.level[known]
    if not pattern.pair.rescaled:
        doubt = doubt + trend.noise[known] / trend.level[known]  # the bias of a few counts
    return float(max((share - doubt).max() - (share + doubt).min(), 0))
