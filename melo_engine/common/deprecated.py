"""Values that don't fit their declarations, but that a released Python took and answered rightly.

They are looked for only once a check has failed, so they cost other calls nothing.
"""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

from melo_engine.common.fields import DataByName, Datum, is_part, unwrapped

_OWN_MODULES = ("melo_engine.", "dataclasses")
_BLANK_MEANS_NONE = {"date_column": "", "periods_per_year": 0}
_SEED_SOURCES = (np.random.Generator, np.random.BitGenerator, np.random.SeedSequence)


def warn_deprecated(message: str) -> None:
    """At the caller's line, since Python shows the warning only for a script's own."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeprecationWarning, stacklevel=level)


def is_blank(value: Any) -> bool:
    """What `flag and part` or an empty setting leaves in place of None."""
    return value is False or (isinstance(value, str | list | tuple | dict) and not value)


def former_meanings(
    name: str, value: Any, annotation: Any, default: Any, check: Callable[[Any], Any]
) -> Iterator[Any]:
    """The field's value as the engine takes it, if it once took this one. `check` may raise."""
    kinds = _kinds(annotation)
    is_list = len(kinds) == 1 and get_origin(kinds[0]) is Sequence
    if kinds == [bool]:
        if value is None or (isinstance(value, float) and value in (0, 1)):
            yield bool(value)
    elif name == "name" and (value is None or is_blank(value)):
        yield value if isinstance(value, str) else None
    elif isinstance(value, str | int | float) and _BLANK_MEANS_NONE.get(name) == value:
        yield None
    elif is_blank(value):
        # An empty list of assets must not come to mean all of them.
        is_optional = default in (None, ()) and name != "assets"
        if is_optional and (is_list or (is_part(kinds[0]) and value != {})):
            yield default
    elif name == "seed" and _is_numpy_seed(value):
        yield int(np.random.default_rng(value).integers(2**63))
    elif name == "hac_lags" and isinstance(value, float) and value > 0:
        # Bartlett's weights have a meaning for any bandwidth.
        check(value // 1)
        yield value
    elif is_list:
        if isinstance(value, Mapping) or (isinstance(value, str) and len(value) == 1):
            yield check(list(value))
    elif isinstance(value, np.ndarray) and value.size == 1 and {int, float} & set(kinds):
        yield check(value.item())
    elif annotation == Datum:
        yield check(_as_number(value))
    elif DataByName in kinds and hasattr(value, "items"):
        yield check({key: _as_number(each) for key, each in value.items()})


def _is_numpy_seed(value: Any) -> bool:
    parts = value if isinstance(value, list | tuple) else [value]
    are_whole = all(isinstance(part, int | np.integer) and part >= 0 for part in parts)
    return are_whole or isinstance(value, _SEED_SOURCES)


def _kinds(annotation: Any) -> list[Any]:
    bare = unwrapped(annotation)[0]
    if get_origin(bare) not in (Union, UnionType):
        return [bare]
    return [kind for each in get_args(bare) if each is not NoneType for kind in _kinds(each)]


def _as_number(value: Any) -> Any:
    """Amounts that were read from a file may still be text."""
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value
