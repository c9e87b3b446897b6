"""What file and folder names say: their order, and exposure settings."""

import re
import unicodedata
from pathlib import Path

from ..model.errors import HdrSenseError
from ..model.units import seconds_from_text

_TIME = re.compile(
    r"(?<![\d.,])(?:(?P<one>(?<![\d])1)(?:[-_]|over)(?=\d+ ?s)|(?<!\d[a-z]))"
    r"(?P<number>\d+(?:[.,p]\d+)?(?:e-\d\d?)?)[ _]?(?P<unit>[nuμm]?s)(?:ec(?:ond)?s?)?(?![a-z\d])"
)
_ISO = re.compile(r"(?<![a-z])iso[ _=-]?(\d{2,7})(?![\d.,]*[ _]?[nuμm]?s(?![a-z]))(?!\d)")
_CUE = re.compile(r"(exp(osure|o)?|int(egration)?|shutter)[ _=-]?(time)?[ _=-]?$")
_NOT_A_TIME = re.compile(r"(interval|delay|every|after|wait|period|eos|nikon ?d|dsc)[ _=-]?$")


def natural_key(path: Path) -> list[list[tuple[str, float]]]:
    """Sorts ``frame2`` before ``frame10``, whatever the letter case."""
    return [
        [(text, float(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", part.casefold())]
        for part in path.parts
    ]


def plain_name(name: str) -> str:
    """One spelling for accents, micro signs and letter case."""
    return unicodedata.normalize("NFKC", name).casefold()


def times_in_name(name: str) -> list[float]:
    """Every time, in seconds, that a name may be stating. One after ``exp`` stands alone.

    >>> times_in_name("d1_550nm_250ms_2019-02-08"), times_in_name("wait_5s_exp_1,5ms")
    ([0.25], [0.0015])
    """
    text = plain_name(name)
    times = []
    for found in _TIME.finditer(text):
        before = text[: found.start()]
        if _NOT_A_TIME.search(before):
            continue
        number = re.sub("[,p]", ".", found["number"])
        try:
            seconds = seconds_from_text(f"{'1/' if found['one'] else ''}{number} {found['unit']}")
        except HdrSenseError:
            continue
        if _CUE.search(before):
            return [seconds]
        times.append(seconds)
    return times


def iso_in_name(name: str) -> float | None:
    """The 800 of ``ISO800``."""
    found = _ISO.search(plain_name(name))
    return float(found[1]) or None if found else None
