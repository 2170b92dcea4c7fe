"""A result's estimates as a table for people, and as plain data for programs."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal

from melo_engine.results.display import ABSENT, ShownColumn, ShownTable, number

if TYPE_CHECKING:
    from melo_engine.results.types import Estimate, Result

Backend = Literal["pandas", "polars", "pyarrow"]
BACKENDS: tuple[Backend, ...] = ("pandas", "polars", "pyarrow")


def estimates_table(result: "Result") -> ShownTable:
    level = f"{100 * result.settings.confidence_level:g}%"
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
        values = [getattr(entry, field) for entry in result.estimates]
        if any(value is not None for value in values):
            cells = [ABSENT if value is None else show(value) for value in values]
            columns.append(ShownColumn(heading, cells, is_numeric))
    return ShownTable(_title(result), columns, result.sample.sentence() if result.sample else "")


def as_plain_data(value: Any) -> Any:
    """Dicts and lists, as JSON has them."""
    if is_dataclass(value):
        return {each.name: as_plain_data(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {str(key): as_plain_data(item) for key, item in value.items()}
    return [as_plain_data(item) for item in value] if isinstance(value, list | tuple) else value


def as_frame(estimates: Sequence["Estimate"], backend: Backend | None) -> Any:
    import narwhals

    backend = backend or next((name for name in BACKENDS if find_spec(name)), None)
    if backend is None:
        raise ImportError("to_frame() needs pandas, polars or pyarrow; to_dict() needs none.")
    rows = [_row(entry) for entry in estimates]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    return narwhals.from_dict(columns, backend=backend).to_native()


def _row(entry: "Estimate") -> dict[str, Any]:
    row: dict[str, Any] = {} if entry.equation is None else {"equation": entry.equation}
    row["name"] = entry.name
    row |= {f"at_{name}": value for name, value in (entry.at or {}).items()}
    row |= {"estimate": entry.estimate, "std_error": entry.std_error}
    row["lower"], row["upper"] = entry.confidence_interval
    if entry.robust_confidence_set is not None:
        row["robust_confidence_set"] = as_plain_data(entry.robust_confidence_set)
    if entry.credible_interval:
        row["credible_lower"], row["credible_upper"] = entry.credible_interval
        row["mc_error"] = entry.mc_error
    if entry.plug_in:
        row["plug_in"], row["plug_in_std_error"] = entry.plug_in.estimate, entry.plug_in.std_error
    return row


def _title(result: "Result") -> str:
    facts = [result.model, result.method]
    if result.n_obs is not None:
        facts.append(f"{result.n_obs:,} observations")
    if result.settings.draws:
        facts.append(f"{result.settings.draws:,} draws")
    return ", ".join([*facts, f"{result.settings.standard_errors} standard errors"])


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
