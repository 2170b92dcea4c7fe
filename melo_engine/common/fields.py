"""How a request's field is declared: once, on a dataclass, with a type and a docstring.

`checks.py` holds a Python call to these declarations, and the service makes its Pydantic schemas
of them. A field's type is `bool`, `int`, `float` (finite), `str`, a `Literal`, another such
dataclass, a `Sequence` or a `Mapping` by name, or a union. `Annotated` adds the marks below.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from numpy.typing import ArrayLike

LARGEST_VALUE = 1e100
"""Sums of squares of anything larger would overflow."""
LONGEST_NAME = 1000


@dataclass(frozen=True, kw_only=True)
class Range:
    """A number's bounds, under Pydantic's names for them."""

    gt: float | None = None
    ge: float | None = None
    lt: float | None = None
    le: float | None = None


@dataclass(frozen=True)
class Length:
    """How many characters a text has, or how many items a sequence or mapping."""

    least: int | None = None
    most: int | None = None


_SAME_DEFAULT = object()


@dataclass(frozen=True)
class AsJson:
    """The type, and perhaps the default, that JSON has for what Python writes another way.

    Calls are checked against it both ways. A default of `MISSING` makes it required in JSON.
    """

    type: Any
    default: Any = _SAME_DEFAULT


@dataclass(frozen=True)
class AlsoInPython:
    """Values that Python may pass besides. They reach the model as they are, for it to check."""

    accepts: Callable[[Any], bool]


PYTHON_ONLY = "python only"
"""Marks a field that JSON doesn't have."""


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or len(getattr(value, "shape", ())) > 0


Name = Annotated[str, Length(1, LONGEST_NAME)]
Names = Sequence[Name]
SomeNames = Annotated[Names, Length(1)]
Positive = Annotated[float, Range(gt=0, lt=LARGEST_VALUE)]
Title = Annotated[Name, AlsoInPython(lambda value: type(value) in (int, tuple))]
"""A name that a result only gives back, which in Python may be an id."""
NonNegative = Annotated[float, Range(ge=0)]
NumbersByName = Mapping[str, float]
# These are data, which the model checks in bulk with `finite_array`. Python has its codes for them.
Datum = Annotated[float, AlsoInPython(lambda value: isinstance(value, float))]
DataByName = Mapping[str, Datum]
Numbers = Annotated[ArrayLike, AsJson(Sequence[float]), AlsoInPython(_is_array)]
Matrix = Annotated[ArrayLike, AsJson(Sequence[Sequence[float]]), AlsoInPython(_is_array)]
OR_INFINITE = AlsoInPython(lambda value: isinstance(value, float) and math.isinf(value))
"""For a bound, which Python may switch off with an infinity. JSON has none."""
OR_ONE_NAME = AlsoInPython(lambda value: isinstance(value, str))


class Declaration(NamedTuple):
    """A field as JSON has it."""

    type: Any
    default: Any
    """`MISSING` if it is required."""


@cache
def declarations(owner: type) -> dict[str, Declaration]:
    """The fields of a dataclass that a request may have."""
    found = {}
    for field in dataclasses.fields(owner):
        marks, default = unwrapped(field.type)[1], field.default
        if field.default_factory is not MISSING:
            default = field.default_factory()
        for mark in marks:
            if isinstance(mark, AsJson) and mark.default is not _SAME_DEFAULT:
                default = mark.default
        if field.init and PYTHON_ONLY not in marks:
            found[field.name] = Declaration(field.type, default)
    return found


def unwrapped(annotation: Any) -> tuple[Any, list[Any]]:
    """The type that JSON has, and all the marks on it."""
    if get_origin(annotation) is not Annotated:
        return annotation, []
    bare, *marks = get_args(annotation)
    for mark in marks:
        if isinstance(mark, AsJson):
            bare, inner = unwrapped(mark.type)
            return bare, inner + marks
    return bare, marks


def is_part(annotation: Any) -> bool:
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation)


def field_paths(owner: type, prefix: str = "") -> Iterator[str]:
    """Every field at every depth, like `bounds.lower`, and `accounts[].cash` in a collection."""
    for name, declared in declarations(owner).items():
        yield prefix + name
        yield from _paths_within(declared.type, prefix + name)


def _paths_within(annotation: Any, path: str) -> Iterator[str]:
    bare = unwrapped(annotation)[0]
    if is_part(bare):
        yield from field_paths(bare, f"{path}.")
    for inner in get_args(bare):
        is_item = get_origin(bare) in (Sequence, Mapping)
        yield from _paths_within(inner, f"{path}[]" if is_item else path)
