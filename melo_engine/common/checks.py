"""A Python call's arguments, held to the declarations that Pydantic holds JSON to.

Python may also pass what JSON cannot: any iterable for a list, numpy's scalars, a frame's column
label for a name, and a part's dataclass as well as a mapping of its fields.
"""

import contextlib
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, fields, replace
from decimal import Decimal
from functools import cache, partial
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from melo_engine.common.deprecated import former_meanings, warn_deprecated
from melo_engine.common.errors import InputError, UnknownFieldError, quote
from melo_engine.common.fields import (
    LONGEST_NAME,
    AlsoInPython,
    Datum,
    Length,
    Name,
    Range,
    declarations,
    is_part,
    unwrapped,
)
from melo_engine.common.hints import dotted, no_such_field

Check = Callable[[Any], Any]
"""Returns the value as the engine takes it, or raises `Fault`."""

_COMPARISONS = {
    "gt": (operator.gt, "greater than"),
    "ge": (operator.ge, "greater than or equal to"),
    "lt": (operator.lt, "less than"),
    "le": (operator.le, "less than or equal to"),
}


class Fault(Exception):
    """A value that doesn't fit its declaration. With no `cause`, the field is unknown."""

    def __init__(self, cause: str | None, *steps: str | int) -> None:
        self.cause, self.steps = cause, steps

    def within(self, *steps: str | int) -> "Fault":
        return Fault(self.cause, *steps, *self.steps)

    def refusal(self, paths: Iterable[str] = ()) -> InputError:
        """`paths` are the fields to take a hint from."""
        cause = self.cause or no_such_field(self.steps, paths)
        kind = InputError if self.cause else UnknownFieldError
        return kind("invalid_request", f"`{dotted(self.steps)}`: {cause}.")


def checked_fields(owner: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Some of a dataclass's fields, as the engine takes them."""
    checks, found = _checks(owner), {}
    for name, value in given.items():
        if name not in checks:
            raise Fault(None, str(name))
        check, default = checks[name]
        try:
            is_default = value is default or (value is None and default == ())
            found[name] = default if is_default else check(value)
        except Fault as fault:
            found[name] = _as_deprecated(owner, name, value, fault.within(name))
    return found


def _as_deprecated(owner: type, name: str, value: Any, fault: Fault) -> Any:
    check, default = _checks(owner)[name]
    with contextlib.suppress(Fault):
        for meant in former_meanings(name, value, declarations(owner)[name].type, default, check):
            warn_deprecated(f"{fault.refusal()} {quote(value)} was taken as {quote(meant)}.")
            return meant
    raise fault from None


def check_in_place(part: Any, *steps: str) -> None:
    """For `__post_init__` of a frozen dataclass that refuses bad fields as soon as it is made."""
    try:
        vars(part).update(_changes(part.__class__, part))
    except Fault as fault:
        raise fault.within(*steps).refusal() from None


def as_part(kind: Any, value: Any) -> Any:
    """A checked `kind`, from one or from a mapping of its fields."""
    if isinstance(value, kind):
        changes = _changes(kind, value)
        return replace(value, **changes) if changes else value
    if not hasattr(value, "items"):
        raise Fault(f"should be a {kind.__name__} or a dict, not {quote(value)}")
    given = checked_fields(kind, value)
    for name in _required(kind):
        if name not in given:
            raise Fault("this field is required", name)
    return kind(**given)


def _changes(owner: type, part: Any) -> dict[str, Any]:
    given = {
        name: value
        for name, (_, default) in _checks(owner).items()
        if (value := getattr(part, name)) is not default
    }
    checked = checked_fields(owner, given)
    return {name: value for name, value in checked.items() if value is not given[name]}


@cache
def _checks(owner: Any) -> dict[str, tuple[Check, Any]]:
    """Each field's check, and its default in Python."""
    declared = declarations(owner)
    return {
        field.name: (_check(field.type) if field.name in declared else _unchanged, field.default)
        for field in fields(owner)
        if field.init
    }


@cache
def _required(owner: Any) -> list[str]:
    return [f.name for f in fields(owner) if f.init and f.default is f.default_factory is MISSING]


def _check(annotation: Any) -> Check:
    bare, marks = unwrapped(annotation)
    check = _check_of_type(bare)
    for mark in marks:
        if isinstance(mark, Range):
            limits = [(*_COMPARISONS[k], v) for k, v in vars(mark).items() if v is not None]
            check = partial(_in_range, check, limits)
        elif isinstance(mark, Length):
            check = partial(_of_length, check, mark)
    for mark in marks:
        if isinstance(mark, AlsoInPython):
            check = partial(_unless, mark.accepts, check)
    return check


def _check_of_type(bare: Any) -> Check:
    origin, arguments = get_origin(bare), get_args(bare)
    if origin in (Union, UnionType):
        kinds = [kind for kind in arguments if kind is not NoneType]
        # Nearly anything can be written as text, so that is tried last.
        kinds.sort(key=lambda kind: unwrapped(kind)[0] is str)
        return partial(_any_of, list(map(_check, kinds)), NoneType in arguments)
    if origin is Literal:
        return partial(_choice, arguments)
    if origin is Sequence:
        check = partial(_sequence, _check(arguments[0]))
        return partial(_unless, _are_plain_names, check) if arguments[0] == Name else check
    if origin is Mapping:
        return partial(_mapping, _check(arguments[1]), arguments[1] in (float, Datum))
    if is_part(bare):
        return partial(as_part, bare)
    return {bool: _truth, int: _whole, float: _number, str: _text}[bare]


def _unchanged(value: Any) -> Any:
    return value


def _unless(accepts: Callable[[Any], bool], check: Check, value: Any) -> Any:
    return value if accepts(value) else check(value)


def _any_of(checks: list[Check], takes_none: bool, value: Any) -> Any:
    if value is None and takes_none:
        return None
    faults = []
    for check in checks:
        try:
            return check(value)
        except Fault as fault:
            faults.append((fault.cause, fault.steps))
    # The deepest fault is in the alternative that the caller meant.
    cause, steps = max(faults, key=lambda fault: len(fault[1]))
    raise Fault(cause if steps else ", or ".join(str(each) for each, _ in faults), *steps)


def _choice(choices: tuple[Any, ...], value: Any) -> Any:
    if isinstance(value, str) and value in choices:
        return value
    *others, last = map(repr, choices)
    raise Fault(f"should be {', '.join(others)} or {last}" if others else f"should be {last}")


def _truth(value: Any) -> Any:
    if isinstance(value, int | np.integer | np.bool_) and value in (0, 1):
        return bool(value)
    raise Fault("should be a valid boolean")


def _number(value: Any) -> Any:
    if type(value) not in (float, int):
        if isinstance(value, np.ndarray | np.generic) and not value.ndim:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real | Decimal):
            raise Fault("should be a valid number")
        value = int(value) if isinstance(value, int) else float(value)
    if not abs(value) <= 1.797e308:
        raise Fault("should be a finite number")
    return value


def _whole(value: Any) -> Any:
    if type(value) is int:
        return value
    if (number := _number(value)) % 1:
        raise Fault("should be a whole number")
    return int(number)


def _text(value: Any) -> Any:
    """A frame's columns may be labelled by numbers, dates or tuples."""
    if type(value) is str:
        return value
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | tuple)
    is_nothing = value is None or (isinstance(value, float) and not math.isfinite(value))
    if is_collection or is_nothing or isinstance(value, bool | np.bool_):
        raise Fault("should be a valid string")
    return str.__str__(value) if isinstance(value, str) else str(value)


def _are_plain_names(values: Any) -> bool:
    """The usual case, without a call for each name."""
    if type(values) is not list or set(map(type, values)) != {str}:
        return False
    return all(values) and max(map(len, values)) <= LONGEST_NAME


def _sequence(check: Check, values: Any) -> Any:
    is_list = type(values) is list
    if not is_list and (isinstance(values, str | bytes | Mapping) or not np.iterable(values)):
        raise Fault("should be a valid list")
    found: list[Any] = []
    try:
        found.extend(map(check, values))
    except Fault as fault:
        raise fault.within(len(found)) from None
    return values if is_list and all(map(operator.is_, found, values)) else found


def _mapping(check: Check, holds_numbers: bool, values: Any) -> Any:
    """Its keys stay as they are, since a result gives them back."""
    if type(values) is dict and holds_numbers:
        numbers = values.values()
        kinds = set(map(type, numbers))
        if kinds <= {float, np.float64} and math.isfinite(sum(numbers)):
            return values
        if kinds == {int} and max(map(abs, numbers)) < 2**63:
            return values
    if not hasattr(values, "items"):
        raise Fault("should be {name: value}, as a dict or a Series")
    found = {}
    for key, value in values.items():
        if key in found:
            raise InputError("duplicate_role", f"{quote(key)} is used twice. List it once.")
        try:
            found[key] = check(value)
        except Fault as fault:
            raise fault.within(str(key)) from None
    is_same = type(values) is dict and all(map(operator.is_, found.values(), values.values()))
    return values if is_same else found


def _in_range(check: Check, limits: list[tuple[Any, str, float]], value: Any) -> Any:
    value = check(value)
    for holds, words, limit in limits:
        if not holds(value, limit):
            raise Fault(f"should be {words} {limit}")
    return value


def _of_length(check: Check, length: Length, value: Any) -> Any:
    value = check(value)
    is_short = length.least is not None and len(value) < length.least
    if is_short or (length.most is not None and len(value) > length.most):
        limit = f"least {length.least}" if is_short else f"most {length.most}"
        raise Fault(f"should have a length of at {limit}")
    return value
