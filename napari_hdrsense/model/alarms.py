"""Warnings that a result is probably wrong, told apart from those that say what was assumed."""

from collections.abc import Iterable, Mapping
from typing import Any

_KEY = "alarms"


class Alarm(str):
    """A warning that passes through lists of plain ones. `exposures` are the indices of those to blame."""

    exposures: tuple[int, ...]

    def __new__(cls, text: str, exposures: Iterable[int] = ()) -> "Alarm":
        alarm = super().__new__(cls, text)
        alarm.exposures = tuple(map(int, exposures))
        return alarm


def alarm_report(warnings: Iterable[str]) -> dict[str, Any]:
    """The alarms among some warnings, as an entry for a report.

    >>> alarm_report(["It was assumed.", Alarm("It is wrong.", [2])])
    {'alarms': [{'warning': 'It is wrong.', 'exposures': [2]}]}
    """
    found = [{"warning": str(w), "exposures": list(w.exposures)} for w in warnings if isinstance(w, Alarm)]
    return {_KEY: found} if found else {}


def alarms_in(report: Mapping[str, Any]) -> list[Alarm]:
    return [Alarm(entry["warning"], entry["exposures"]) for entry in report.get(_KEY, [])]
