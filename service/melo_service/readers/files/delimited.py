"""CSV, TSV and their kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from melo_engine.data import Table
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.files.encodings import as_utf8
from melo_service.readers.files.grid import read_grid, table_from_rows
from melo_service.readers.files.layout import Row, is_period, is_value
from melo_service.schemas.reading import ReadOptions

_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(rb'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 2**18
_LONGEST_LINE = 2**24
BULK_BYTES = 2**19
"""From this size on, Arrow repays its import."""

csv.field_size_limit(_LONGEST_LINE)


def read_delimited(content: bytes, limits: Limits, reading: ReadOptions) -> Table:
    content = as_utf8(content, reading.encoding)
    limits.enforce("max_body_bytes", len(content), "bytes in its file, once decoded")
    declared = _DECLARATION.match(content)
    skipped = reading.header_row - 1 if reading.header_row else int(bool(declared))
    delimiter = (
        reading.delimiter
        or (declared and declared[1].decode())
        or _likeliest_delimiter(_lines(content, skipped))
    )
    # Often only the header has quotes, and one byte is far quicker to search for than two.
    if delimiter != " " and content.find(b'" ', 0, content.rfind(b'"') + 2) >= 0:
        # Padding after a closing quote is harmless, but the strict parser refuses it.
        content = re.sub(rb'" +(?=[\r\n]|\Z|%b)' % re.escape(delimiter.encode()), b'"', content)
    may_be_bulk = len(content) >= BULK_BYTES and delimiter in _DELIMITERS and not reading.last_row
    if may_be_bulk and (table := _in_bulk(content, skipped, delimiter, limits, reading)):
        return table
    lines = _lines(content, skipped)
    if delimiter == " ":
        lines = (f"{line.rstrip()}\n" for line in lines)
    return table_from_rows(_rows(lines, delimiter, skipped), limits, reading, delimiter=delimiter)


def _in_bulk(
    content: bytes, skipped: int, delimiter: str, limits: Limits, reading: ReadOptions
) -> Table | None:
    """None if anything is odd: the careful reader then reads the file, or words the refusal."""
    from melo_service.readers.files.bulk import NotPlain
    from melo_service.readers.files.splice import Cut

    try:
        cut = Cut.of(content, skipped)
        rows = _rows(_lines(cut.edges, skipped), delimiter, skipped)
        grid = read_grid(rows, limits, reading, delimiter)
    except (NotPlain, Problem):
        return None
    try:
        grid.splice(cut, reading.for_cells())
    except NotPlain:
        return None
    return grid.table(reading)


def _lines(content: bytes, skipped: int) -> Iterator[str]:
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    number = 0
    while line := text.readline(_LONGEST_LINE):
        number += 1
        if len(line) == _LONGEST_LINE:
            raise Problem(
                "malformed_file",
                f"Line {number} is longer than {_LONGEST_LINE:,} characters. "
                "Save the table with one row on each line.",
            )
        if number > skipped:
            yield line


def _rows(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            following = skipped + reader.line_num + 1
            if following > line + 1 and _has_swallowed_rows(cells, delimiter):
                raise csv.Error
            yield line, cells
            line = following
    except csv.Error:
        raise Problem(
            "malformed_file",
            f"Line {line} has a quotation mark that does not close at the end of its cell. "
            'Remove it, or write it twice ("") inside a quoted cell.',
        ) from None


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Two stray quotes, such as ditto marks, make one cell of the rows between them."""
    for position, cell in enumerate(cells):
        if len(lines := cell.splitlines()) > 1 and position:
            before_the_quote = lines[-1].split(delimiter)
            if len(before_the_quote) == position + 1 and any(map(is_value, before_the_quote)):
                return True
    return False


def _likeliest_delimiter(lines: Iterator[str]) -> str:
    sample: list[str] = []
    size = 0
    for line in islice(lines, 10 * _SAMPLE_LINES):
        if line.strip():
            sample.append(line[:_SAMPLE_CHARACTERS])
            size += len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 10):
            break
    for candidates in (_DELIMITERS, " "):
        fits = {delimiter: fit for delimiter in candidates if (fit := _fit(sample, delimiter))}
        if fits:
            return max(fits, key=fits.__getitem__)
    return ","


def _may_be_a_name(cell: str) -> bool:
    return not is_value(cell) or is_period(cell.strip())


def _fit(sample: list[str], delimiter: str) -> tuple[bool, int, int] | None:
    """Whether it yields a row of names, how much it leaves as values, and its rows of one width."""
    rows = list(csv.reader(sample, delimiter=delimiter, skipinitialspace=True))
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return None
    width, count = widths.most_common(1)[0]
    regular = [cells for cells in rows if len(cells) == width]
    has_names = any(len(c) >= max(2, width - 1) and all(map(_may_be_a_name, c[:50])) for c in rows)
    in_values = sum(len(cell) for cells in regular for cell in cells[:50] if is_value(cell))
    return has_names, in_values, count
