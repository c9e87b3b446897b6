"""A field's value as text to edit, and back."""

import re
from typing import Any

from pydantic.fields import FieldInfo

from ...model.errors import HdrSenseError
from ...model.field_types import allowed
from ...model.options import extra
from ...model.units import number_from_text, seconds_from_text, text_from_seconds
from .wording import compact


def text_from_value(value: Any, info: FieldInfo) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple):
        return "; ".join(text_from_value(item, info) for item in value)
    if isinstance(value, float):
        return _time_text(value) if extra(info, "unit") == "s" else compact(f"{value:.6g}")
    return str(value)


def _time_text(seconds: float) -> str:
    """A shutter time such as 1/30 reads better as a fraction than as 33.3333 ms."""
    endless = float(f"{seconds:.4g}") != seconds
    if endless and 0 < seconds < 1 and abs(1 / seconds - round(1 / seconds)) < 1e-7:
        return f"1/{round(1 / seconds)} s"
    return text_from_seconds(seconds, digits=6)


def value_from_text(text: str, info: FieldInfo) -> Any:
    """What was typed, as the field's type. Several numbers are parted by semicolons or spaces."""
    takes, text = allowed(info), text.strip()
    if not text and takes.optional:
        return None
    if str in takes.single:
        return text
    if not text and not takes.items:
        raise HdrSenseError("it is empty. Enter a value.")
    is_time = extra(info, "unit") == "s"
    parts = re.split(r";|, " if is_time else r";|,?\s+", text) if takes.items else [text]
    values = [_item(part.strip(), takes.types, is_time) for part in parts if part.strip()]
    return values[0] if len(values) == 1 and takes.single & {float, int} else tuple(values)


def _item(text: str, types: frozenset[Any], is_time: bool) -> Any:
    if str in types:
        return text
    number = seconds_from_text(text) if is_time else number_from_text(text)
    if float in types:
        return number
    if not number.is_integer():
        raise HdrSenseError(f"'{text[:40]}' is not a whole number.")
    return int(number)
