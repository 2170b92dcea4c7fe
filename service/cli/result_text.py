"""A result as plain text: a heading, an aligned table and the warnings."""

import textwrap
from collections.abc import Callable
from typing import Any

from wcwidth import wcswidth

from melo_engine.warning_codes import ResultWarning, gravest_first

Entry = dict[str, Any]

_WRAP_WIDTH = 100
_ABSENT = "-"


def printable(text: str) -> str:
    """With control codes spelt out, so that no name or label can command the terminal."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def result_text(result: Entry) -> str:
    warnings = [
        textwrap.fill(
            printable(f"Warning [{warning.code}] ({warning.severity}): {warning.message}"),
            _WRAP_WIDTH,
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
        for warning in gravest_first(ResultWarning(**fields) for fields in result["warnings"])
    ]
    return "\n\n".join(filter(None, [_heading(result), _table(result), "\n".join(warnings)]))


def _heading(result: Entry) -> str:
    settings = result["settings"]
    facts = [f"{result['model']}, {result['method']}"]
    if result["n_obs"] is not None:
        facts.append(f"{result['n_obs']:,} observations")
    if settings["draws"]:
        facts.append(f"{settings['draws']:,} draws")
    return ", ".join([*facts, f"{settings['standard_errors']} standard errors"])


def _table(result: Entry) -> str:
    level = f"{100 * result['settings']['confidence_level']:g}%"
    # Each column: its title, the field it shows, how, and whether it is aligned right.
    layout: list[tuple[str, str, Callable[[Any], str], bool]] = [
        ("equation", "equation", str, False),
        ("name", "name", str, False),
        ("at", "at", _point, False),
        ("estimate", "estimate", _number, True),
        ("std. error", "std_error", _number, True),
        (f"{level} interval", "confidence_interval", _interval, False),
        ("robust set", "robust_confidence_set", _set, False),
        ("credible interval", "credible_interval", _interval, False),
        ("MC error", "mc_error", "{:.2g}".format, True),
        ("plug-in", "plug_in", lambda plug_in: _number(plug_in["estimate"]), True),
    ]
    columns = []
    for title, field, show, to_the_right in layout:
        values = [entry.get(field) for entry in result["estimates"]]
        if any(value is not None for value in values):
            cells = [_ABSENT if value is None else printable(show(value)) for value in values]
            columns.append(_aligned([title, *cells], to_the_right))
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _aligned(cells: list[str], to_the_right: bool) -> list[str]:
    widths = [wcswidth(cell) for cell in cells]
    widest = max(widths)
    paddings = (" " * (widest - width) for width in widths)
    return [
        padding + cell if to_the_right else cell + padding
        for cell, padding in zip(cells, paddings, strict=True)
    ]


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.5g}"


def _interval(ends: list[float | None]) -> str:
    lower, upper = ends
    start = "(-inf" if lower is None else f"[{_number(lower)}"
    end = "inf)" if upper is None else f"{_number(upper)}]"
    return f"{start}, {end}"


def _set(intervals: list[list[float | None]]) -> str:
    return " or ".join(map(_interval, intervals)) or "empty"


def _point(point: dict[str, float | str]) -> str:
    return ", ".join(
        f"{name}={value if isinstance(value, str) else _number(value)}"
        for name, value in point.items()
    )
