"""A result's estimates as a table for people, and as plain data for programs."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from importlib.util import find_spec
from typing import Any, Literal

from melo_engine.results.display import ABSENT, ShownColumn, number

Backend = Literal["pandas", "polars", "pyarrow"]
BACKENDS: tuple[Backend, ...] = ("pandas", "polars", "pyarrow")


def estimate_columns(estimates: Sequence[object], confidence_level: float) -> list[ShownColumn]:
    """Those that some estimate has a value for."""
    level = f"{100 * confidence_level:g}%"
    # Each column: its heading, the field it shows, how, and whether it is a number.
    layout: list[tuple[str, str, Callable[[Any], str], bool]] = [
        ("equation", "equation", str, False),
        ("name", "name", str, False),
        ("at", "at", _point, False),
        ("estimate", "estimate", number, True),
        ("std. error", "std_error", number, True),
        (f"{level} interval", "confidence_interval", _interval, False),
        ("robust set", "robust_confidence_set", _set, False),
        ("credible interval", "credible_interval", _interval, False),
        ("MC error", "mc_error", "{:.2g}".format, True),
        ("plug-in", "plug_in", lambda plug_in: number(plug_in.estimate), True),
    ]
    columns = []
    for heading, field, show, is_numeric in layout:
        values = [getattr(entry, field) for entry in estimates]
        if any(value is not None for value in values):
            cells = [ABSENT if value is None else show(value) for value in values]
            columns.append(ShownColumn(heading, cells, is_numeric))
    return columns


def as_plain_data(value: Any) -> Any:
    """Dicts and lists, as JSON has them."""
    if is_dataclass(value):
        return {each.name: as_plain_data(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {str(key): as_plain_data(item) for key, item in value.items()}
    return [as_plain_data(item) for item in value] if isinstance(value, list | tuple) else value


def as_frame(rows: Sequence[dict[str, Any]], backend: Backend | None) -> Any:
    import narwhals

    backend = backend or next((name for name in BACKENDS if find_spec(name)), None)
    if backend is None:
        raise ImportError("to_frame() needs pandas, polars or pyarrow; to_dict() needs none.")
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    return narwhals.from_dict(columns, backend=backend).to_native()


def _interval(ends: Sequence[float | None]) -> str:
    lower, upper = ends
    start = "(-inf" if lower is None else f"[{number(lower)}"
    end = "inf)" if upper is None else f"{number(upper)}]"
    return f"{start}, {end}"


def _set(intervals: Sequence[Sequence[float | None]]) -> str:
    return " or ".join(map(_interval, intervals)) or "empty"


def _point(point: dict[str, float | str]) -> str:
    return ", ".join(
        f"{name}={value if isinstance(value, str) else number(value)}"
        for name, value in point.items()
    )
