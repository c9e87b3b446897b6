"""What a field's type allows, for the forms, flags and files that are made from it."""

import types
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo


@dataclass(frozen=True)
class Allowed:
    """A type, unpacked."""

    single: frozenset[Any]
    """The types that the whole value may have, None aside."""
    items: frozenset[Any]
    """The types of its items, if it may be a tuple."""
    choices: tuple[Any, ...]
    """The literal values on offer."""
    optional: bool

    @property
    def types(self) -> frozenset[Any]:
        """The types of the value or of its items."""
        return self.single | self.items


def allowed(info: FieldInfo) -> Allowed:
    members = _members(info.annotation)
    items = [item for m in members if get_origin(m) is tuple for arg in get_args(m) for item in _members(arg)]
    return Allowed(
        single=frozenset(m for m in members if get_origin(m) is None and m is not types.NoneType),
        items=frozenset(items) - {...},
        choices=tuple(choice for m in members if get_origin(m) is Literal for choice in get_args(m)),
        optional=types.NoneType in members,
    )


def _members(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [member for argument in get_args(annotation) for member in _members(argument)]
    return [annotation]
