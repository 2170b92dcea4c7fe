"""Prints what programs may rely on. At a release, save it in tests/fixtures/interface."""

import argparse
import dataclasses
import inspect
import json
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import melo_engine
from melo_engine.results.warning_codes import WARNING_KINDS
from melo_service.cli.parser import build_parser
from melo_service.error_codes import ERROR_CODES
from melo_service.settings import Settings

ROOT = Path(__file__).parents[1]
REQUIRES = " requires "
"""Marks a demand on the caller. A later release may drop a demand, but adds none."""


def public_interface() -> list[str]:
    """One fact a line."""
    document = json.loads((ROOT / "openapi/openapi.json").read_text(encoding="utf-8"))
    facts = [
        *_routes(document),
        *_schemas(document),
        *(f"error {code}" for code in ERROR_CODES),
        *(f"warning {code}" for code in WARNING_KINDS),
        *(f"setting MELO_{name.upper()}" for name in Settings.model_fields),
        *_commands(build_parser()),
        *_exports(),
    ]
    return sorted(set(facts))


def broken_promises(released: list[str], present: list[str]) -> list[str]:
    offered = {fact for fact in released if REQUIRES not in fact}
    new = set(present).difference(released)
    demands = {fact for fact in new if REQUIRES in fact and fact.split(REQUIRES)[0] in offered}
    return sorted([*(f"gone: {fact}" for fact in offered.difference(present)), *demands])


def _routes(document: dict[str, Any]) -> Iterator[str]:
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield f"{route} is named {operation['operationId']}"
            yield from (f"{route} answers {status}" for status in operation["responses"])
            for parameter in operation.get("parameters", []):
                yield f"{route} takes {parameter['name']}"
                if parameter.get("required"):
                    yield f"{route}{REQUIRES}{parameter['name']}"


def _schemas(document: dict[str, Any]) -> Iterator[str]:
    schemas = document["components"]["schemas"]
    bodies = [
        each.get("requestBody") for path in document["paths"].values() for each in path.values()
    ]
    sent = _referred_to(bodies, schemas, set())
    for name, schema in schemas.items():
        yield f"schema {name}"
        for field in schema.get("required", []):
            yield f"schema {name}{REQUIRES if name in sent else ' always has '}{field}"
        for field, declared in schema.get("properties", {}).items():
            yield f"field {name}.{field}"
            yield from (f"field {name}.{field} may be {form}" for form in _forms(declared))
            if name in sent and declared.get("default") is not None:
                yield f"field {name}.{field} defaults to {declared['default']}"


def _referred_to(part: Any, schemas: dict[str, Any], found: set[str]) -> set[str]:
    for name in re.findall(r"#/components/schemas/([\w-]+)", json.dumps(part)):
        if name not in found:
            found.add(name)
            _referred_to(schemas[name], schemas, found)
    return found


def _forms(declared: dict[str, Any]) -> Iterator[str]:
    for branch in (*declared.get("anyOf", []), *declared.get("oneOf", [])):
        yield from _forms(branch)
    if values := declared.get("enum") or ([declared["const"]] if "const" in declared else []):
        yield from map(repr, values)
    elif form := declared.get("type") or declared.get("$ref", "").rpartition("/")[2]:
        yield form


def _commands(parser: argparse.ArgumentParser) -> Iterator[str]:
    yield f"command {parser.prog}"
    for action in parser._actions:
        yield from (f"command {parser.prog} takes {flag}" for flag in action.option_strings)
        if action.required:
            yield f"command {parser.prog}{REQUIRES}{action.dest}"
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                yield from _commands(command)


def _exports() -> Iterator[str]:
    for name in melo_engine.__all__:
        value, export = getattr(melo_engine, name), f"export {name}"
        yield export
        if typing.is_typeddict(value):
            yield from (f"{export} has {key}" for key in value.__annotations__)
        elif callable(value):
            yield from _signature(export, value)
            if isinstance(value, type):
                yield from _members(export, value)


def _members(export: str, owner: type) -> Iterator[str]:
    if dataclasses.is_dataclass(owner):
        yield from (f"{export} has {field.name}" for field in dataclasses.fields(owner))
    for name, member in inspect.getmembers(owner):
        if not name.startswith("_") and (inspect.isfunction(member) or type(member) is property):
            yield f"{export}.{name}"
            if callable(member):
                yield from _signature(f"{export}.{name}", member)


def _signature(export: str, function: Any) -> Iterator[str]:
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{export} takes any {parameter.kind.description}"
            continue
        yield f"{export} takes {name}"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{export} takes {name} in position {position}"
        if parameter.default is parameter.empty:
            yield f"{export}{REQUIRES}{name}"
        elif isinstance(parameter.default, bool | int | float | str):
            yield f"{export} defaults {name} to {parameter.default!r}"


if __name__ == "__main__":
    print("\n".join(public_interface()))
