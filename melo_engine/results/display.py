"""Tables for people, as aligned text and as HTML. Users' names stay text in both."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from melo_engine.results.warning_codes import ResultWarning, gravest_first

WRAP_WIDTH = 100
ABSENT = "-"


@dataclass(frozen=True)
class ShownColumn:
    heading: str
    cells: Sequence[str]
    is_numeric: bool = True


@dataclass(frozen=True)
class ShownTable:
    title: str
    columns: Sequence[ShownColumn]
    footnote: str = ""


def printable(text: str) -> str:
    """With control codes spelt out, so that no name or label can command the terminal."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.5g}"


def as_text(tables: Sequence[ShownTable], warnings: Sequence[ResultWarning]) -> str:
    blocks = []
    for table in tables:
        rows = zip(*map(_aligned, table.columns), strict=True)
        blocks += [printable(table.title), "\n".join("  ".join(row).rstrip() for row in rows)]
        blocks.append(printable(table.footnote))
    notes = (
        textwrap.fill(printable(text), WRAP_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for text in _notes(warnings)
    )
    return "\n\n".join(filter(None, [*blocks, "\n".join(notes)]))


def as_html(tables: Sequence[ShownTable], warnings: Sequence[ResultWarning]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"

    parts = [_element("p", text) for text in _notes(warnings)]
    for table in tables:
        head = row("th", [column.heading for column in table.columns])
        rows = zip(*(column.cells for column in table.columns), strict=True)
        body = "".join(row("td", cells) for cells in rows)
        caption = _element("caption", table.title)
        parts.append(f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>")
        if table.footnote:
            parts.append(_element("p", table.footnote))
    # The classes keep a notebook from setting text between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(printable(text))}</{tag}>"


def _notes(warnings: Sequence[ResultWarning]) -> list[str]:
    return [
        f"Warning [{warning.code}] ({warning.severity}): {warning.message}"
        for warning in gravest_first(warnings)
    ]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    # Its tables take longer to load than most estimations to run.
    from wcwidth import wcswidth

    return wcswidth(text)


def _aligned(column: ShownColumn) -> list[str]:
    cells = [printable(cell) for cell in (column.heading, *column.cells)]
    widths = [_width(cell) for cell in cells]
    widest = max(widths)
    paddings = (" " * (widest - width) for width in widths)
    return [
        padding + cell if column.is_numeric else cell + padding
        for cell, padding in zip(cells, paddings, strict=True)
    ]
