"""The parts of a specification, which may be given as mappings, as they are over HTTP."""

from collections.abc import Mapping
from dataclasses import MISSING, field, fields
from functools import cache
from typing import Any

from melo_engine.common.errors import InputError


def part(kind: type, default: Any = MISSING) -> Any:
    """A dataclass's field that holds a `kind`, or a sequence of them."""
    return field(default=default, metadata={"kind": kind})


def as_part(kind: type, value: Any, name: str) -> Any:
    if isinstance(value, list | tuple):
        return [as_part(kind, item, f"{name}[{index}]") for index, item in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    try:
        return kind(**value)
    except TypeError as error:
        cause = str(error).partition("() ")[2]
        raise InputError("invalid_request", f"`{name}` {cause}.") from None


def convert_parts(owner: Any) -> None:
    """For `__post_init__` of a frozen dataclass."""
    for name, kind in _kinds(owner.__class__):
        object.__setattr__(owner, name, as_part(kind, getattr(owner, name), name))


@cache
def _kinds(owner: type) -> list[tuple[str, type]]:
    return [(each.name, each.metadata["kind"]) for each in fields(owner) if each.metadata]
