"""Stata files (.dta)."""

import io
import re
from collections import Counter
from typing import Any

import pyreadstat

from melo_engine.data import USUAL_GAPS, Cells, Coded, Table
from melo_service.limits import Limits
from melo_service.readers.files.encodings import known_encoding
from melo_service.readers.files.faults import reading_as
from melo_service.readers.refusals import enforce_size, refuse_row_options
from melo_service.schemas.reading import ReadOptions

_PERIOD_FORMAT = re.compile(r"%-?t([wmqh])")
_PERIODS_IN_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
_LONG_TEXT_HEADER = re.compile(rb"GSO(?:.{8}|.{12})[\x81\x82](.{4})", re.DOTALL)


def read_stata(content: bytes, limits: Limits, reading: ReadOptions) -> Table:
    refuse_row_options(reading)
    encoding = reading.encoding and known_encoding(reading.encoding)

    def read(**options: Any) -> tuple[Any, Any]:
        with reading_as("a Stata file", "Save it again, or set reading.encoding."):
            return pyreadstat.read_dta(
                io.BytesIO(content), output_format="dict", encoding=encoding, **options
            )

    _, described = read(metadataonly=True)
    names, n_rows = described.column_names, described.number_rows or 0
    enforce_size(limits, n_rows, len(names))
    # Rows may share a long text (strL), of which each gets a copy. Those are read on demand.
    long_texts = {name for name in names if not described.variable_storage_width[name]}
    columns, _ = read(usecols=[name for name in names if name not in long_texts])

    def cells(position: int) -> Cells:
        name = names[position]
        if name not in columns:
            size = n_rows * _longest_text(content)
            limits.enforce("max_body_bytes", size, "bytes of long texts (strL), at most")
            columns.update(read(usecols=[name])[0])
        values: list[Any] = columns[name]
        if period := _PERIOD_FORMAT.match(described.original_variable_types[name] or ""):
            return [_period_text(value, period[1]) for value in values]
        labels = described.variable_value_labels.get(name)
        return _labelled(values, labels) if labels and reading.value_labels != "codes" else values

    return Table(
        names,
        n_rows,
        cells,
        reading.for_cells(),
        row_name=lambda row: f"observation {row + 1}",
        value_labels={
            name: {code: text for code, text in labels.items() if isinstance(code, int | float)}
            for name, labels in described.variable_value_labels.items()
        },
    )


def _longest_text(content: bytes) -> int:
    order: Any = "big" if b"<byteorder>MSF" in content[:100] else "little"
    sizes = _LONG_TEXT_HEADER.findall(content, max(content.find(b"<strls>"), 0))
    return max((int.from_bytes(size, order) for size in sizes), default=0)


def _period_text(count: Any, period: str) -> Any:
    """Stata counts weeks, months, quarters and half-years from 1960, and shows them as 2024m1."""
    if not isinstance(count, int | float) or count % 1:
        return count
    years, within = divmod(int(count), _PERIODS_IN_YEAR[period])
    return f"{1960 + years}{period}{within + 1}"


def _labelled(values: list[Any], labels: dict[Any, str]) -> list[Any]:
    uses = Counter(map(str.strip, labels.values()))
    coded = {}
    for code, label in labels.items():
        if isinstance(code, int | float):
            coded[code] = Coded(code)
            # Codes stay apart, and stay data, whatever their labels say.
            is_plain = uses[label.strip()] == 1 and label.strip() not in USUAL_GAPS
            coded[code].label = label if is_plain else f"{label} ({code})"
    return [coded.get(value, value) for value in values]
