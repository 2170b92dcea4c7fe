"""A table below the first, as in Kenneth French's downloads."""

from collections.abc import Iterator
from typing import Any

from melo_engine.common import quote
from melo_engine.data import cell_text
from melo_service.problems import Problem
from melo_service.readers.files.layout import Row, is_filled, is_value, is_word

_MOST_HEADING_ROWS = 8


def one_table(rows: Iterator[Row], names: list[Any], unit: str) -> Iterator[Row]:
    """The rows, unless an empty one is followed by column names and more values."""
    last = next(rows, None)
    if last is None:
        return
    yield last
    heading: list[Row] = []
    for row in rows:
        if heading or row[0] > last[0] + 1:
            is_text = row[1] == names or not any(map(is_value, row[1]))
            if is_text and len(heading) < _MOST_HEADING_ROWS:
                heading.append(row)
                continue
            for header in heading:
                if header[1] == names or _names_values(header[1], last[1], row[1]):
                    raise _refusal(last, heading[0], header, unit)
            yield from heading
            heading = []
        yield row
        last = row
    yield from heading


def _names_values(cells: list[Any], above: list[Any], below: list[Any]) -> bool:
    """Marks of a gap would repeat, and names don't."""
    over = [
        cell
        for cell, value in zip(cells, below, strict=False)
        if is_filled(value) and is_value(value)
    ]
    return any(map(is_value, above)) and len(set(filter(is_word, over))) > max(1, len(over) / 2)


def _refusal(last: Row, first: Row, header: Row, unit: str) -> Problem:
    title = " ".join(cell_text(cell).strip() for cell in first[1][:6]).strip()
    return Problem(
        "second_table",
        f"A second table, {quote(title)}, starts in {unit} {first[0]}. Set reading.last_row to "
        f"{last[0]} to read the first; or reading.header_row to {header[0]} to read the second.",
    )
