"""Pydantic models of the dataclasses on which the engine declares a request's fields."""

import ast
import dataclasses
import inspect
import operator
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, reduce
from itertools import pairwise
from types import UnionType
from typing import Annotated, Any, ClassVar, TypeVar, Union, cast, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, create_model

from melo_engine.common import Length, Range, declarations, is_part, unwrapped
from melo_service.schemas import describes_fields

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class RequestPart(BaseModel):
    # A ticker or a column may be a number, such as 7203.
    model_config = ConfigDict(
        extra="forbid",
        use_attribute_docstrings=describes_fields,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    declared_by: ClassVar[Any]
    """The engine's dataclass."""

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of these fields that were sent, as the engine takes them."""
        sent = self.model_fields_set.intersection(names)
        return {name: _for_engine(getattr(self, name)) for name in sent}

    def for_engine(self) -> Any:
        owner = self.declared_by
        return owner(**_python_only(owner), **self.given(declarations(owner)))


Schema = TypeVar("Schema", bound=type[RequestPart])
_SCHEMAS: dict[type, type[RequestPart]] = {}


def fields_of(owner: type, only: Collection[str] | None = None) -> Callable[[Schema], Schema]:
    """Adds the fields that `owner` declares, and makes the class its schema in other requests."""

    def with_fields(base: Schema) -> Schema:
        described = _descriptions(owner) if describes_fields else {}
        fields: dict[str, Any] = {
            name: (_json_type(declared.type), _field(declared.default, described.get(name)))
            for name, declared in declarations(owner).items()
            if only is None or name in only
        }
        inherited: dict[str, Any] = {"__module__": base.__module__, "__doc__": base.__doc__}
        schema = cast(Schema, create_model(base.__name__, __base__=base, **inherited, **fields))
        schema.declared_by, _SCHEMAS[owner] = owner, schema
        return schema

    return with_fields


def _field(default: Any, description: str | None) -> Any:
    if default is dataclasses.MISSING:
        return Field(description=description)
    return Field([] if default == () else default, description=description)


def _json_type(annotation: Any) -> Any:
    bare, marks = unwrapped(annotation)
    origin, arguments = get_origin(bare), get_args(bare)
    constraints: dict[str, Any] = {}
    if origin in (Union, UnionType):
        bare = reduce(operator.or_, map(_json_type, arguments))
    elif origin in (Sequence, Mapping):
        generic: Any = list if origin is Sequence else dict
        bare, constraints = generic[*map(_json_type, arguments)], {"fail_fast": True}
    elif bare is float:
        bare = Number
    elif is_part(bare):
        if bare not in _SCHEMAS:
            raise TypeError(f"{bare.__name__} needs a schema, with @fields_of, before its user's.")
        bare = _SCHEMAS[bare]
    for mark in marks:
        if isinstance(mark, Range):
            constraints |= vars(mark)
        elif isinstance(mark, Length):
            constraints |= {"min_length": mark.least, "max_length": mark.most}
    return Annotated[bare, Field(**constraints)] if constraints else bare


def _descriptions(owner: type) -> dict[str, str]:
    parts = filter(is_part, reversed(owner.__mro__))
    return {name: text for each in parts for name, text in field_docstrings(each).items()}


def field_docstrings(owner: type) -> dict[str, str]:
    """The docstrings of the class's own fields, which only its source has."""
    return {
        field.target.id: inspect.cleandoc(below.value.value)
        for field, below in pairwise(_classes(owner.__module__)[owner.__name__].body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(field.target, ast.Name)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
        and isinstance(below.value.value, str)
    }


@cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    source = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in source.body if isinstance(node, ast.ClassDef)}


@cache
def _python_only(owner: Any) -> dict[str, None]:
    """Those that must be given, such as a regression's `data`, which JSON has elsewhere."""
    required = (each for each in dataclasses.fields(owner) if each.default is dataclasses.MISSING)
    return {each.name: None for each in required if each.name not in declarations(owner)}


def _for_engine(value: Any) -> Any:
    """Unlike a dump, it doesn't copy matrices."""
    if isinstance(value, list):
        return list(map(_for_engine, value)) if value and _is_part(value[0]) else value
    if isinstance(value, dict):
        has_parts = _is_part(next(iter(value.values()), None))
        return {name: each.for_engine() for name, each in value.items()} if has_parts else value
    return value.for_engine() if _is_part(value) else value


def _is_part(value: Any) -> bool:
    # Pydantic's own `isinstance` is several times slower.
    return hasattr(value, "for_engine")
