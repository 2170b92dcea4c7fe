"""A long file gives the same table, or the same refusal, with Arrow as without."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from melo_engine import InputError
from melo_service.problems import Problem
from melo_service.readers.files import bulk, delimited

ODD_CELLS = [
    *["", " ", "NA", "n/a", "nan", "-nan", "inf", "1e999", "+2", "1.", ".5", "1e3", "0x1F", "1_0"],
    *["1,234", "1.234", "7,5", "5%", " 3", "3 ", "\t4", "true", "007", "Total", "sub-total", "é"],
    *['"8"', '" 8"', ' "8"', '"a""b"', 'a"b', '"a"b', '"', '"two\nlines"', '"a;b,c"', "\xa0"],
]
ODD_LINES = ["", "   ", "{0}{0}{0}{0}", "1{0}2", "1{0}2{0}3{0}4{0}5{0}6", "Source: a survey", "\r"]
ROWS = 420


def outcome(call):
    try:
        return call()
    except (Problem, InputError) as error:
        return error.code, str(error)


def contents(table):
    found = [table.names, [table.row_name(row) for row in range(table.n_rows)]]
    for name in table.names:
        found.append(outcome(lambda name=name: table.numbers(name).tobytes()))
        labels = outcome(lambda name=name: table.labels(name))
        found.append(
            labels if isinstance(labels, tuple) else (labels.levels, labels.codes.tolist())
        )
    return [*found, outcome(lambda: table.matrix(table.names[1:3]).tobytes())]


def both_ways(from_file, content, batch=700, **options):
    """What each reader gives, and whether Arrow's columns were used."""
    slow = outcome(lambda: contents(from_file(content, **options)))
    with (
        mock.patch.object(delimited, "BULK_BYTES", 0),
        mock.patch.object(bulk, "BATCH_BYTES", batch),
        mock.patch.object(bulk.Bulk, "fill", autospec=True, side_effect=bulk.Bulk.fill) as spy,
    ):
        return slow, outcome(lambda: contents(from_file(content, **options))), spy.called


def table_rows(mark=".", digits=4, quoted=False):
    rng = np.random.default_rng(0)
    rows = [["id", "x", "y", "site", ""]]
    for number, (x, y) in enumerate(rng.normal(5, 1, (ROWS, 2))):
        values = [f"{value:.{digits}f}".replace(".", mark) for value in (x, -y)]
        rows.append([str(number), *values, "north" if number % 3 else "far south", ""])
    return [[f'"{cell}"' for cell in row] for row in rows] if quoted else rows


@settings(max_examples=40)
@given(
    layout=st.sampled_from([(",", "."), (";", ","), ("\t", "."), (";", "."), (", ", ".")]),
    digits=st.sampled_from([4, 4, 3, 0]),
    quoted=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Trial of 2024\n\n"]),
    foot=st.sampled_from(["", "\n", "\n\nSource: a survey\n", "\nTotal{0}1{0}2{0}{0}\n"]),
    cells=st.lists(
        st.tuples(st.integers(210, 380), st.integers(0, 4), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    lines=st.lists(st.tuples(st.integers(210, 380), st.sampled_from(ODD_LINES)), max_size=1),
    options=st.sampled_from([{}, {}, {"totals_row": "drop"}, {"missing_values": ["5%"]}]),
)
def test_both_readers_agree(
    from_file, layout, digits, quoted, end, title, foot, cells, lines, options
):
    delimiter, mark = layout
    rows = table_rows(mark, digits, quoted)
    for row, position, cell in cells:
        rows[row][position] = cell
    texts = list(map(delimiter.join, rows))
    for row, line in lines:
        texts.insert(row, line.format(delimiter))
    content = (title + "\n".join(texts) + foot.format(delimiter)).replace("\n", end)
    slow, quick, _ = both_ways(from_file, content, **options)
    assert quick == slow


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_an_odd_cell_in_the_middle(from_file, cell):
    rows = table_rows()
    rows[300][1] = cell
    slow, quick, _ = both_ways(from_file, "\n".join(map(",".join, rows)))
    assert quick == slow


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("position", "cell"),
    [(0, "\ufeff7"), (3, '"two\nlines"'), (4, '"a\n1,2.5,3.5,b,c"'), (1, "NA")],
)
def test_a_batch_may_end_at_any_line(from_file, end, position, cell):
    rows = table_rows()
    rows[300][position] = cell
    slow, quick, _ = both_ways(
        from_file, "\n".join(map(",".join, rows)).replace("\n", end), batch=1
    )
    assert quick == slow


@pytest.mark.parametrize(
    ("delimiter", "mark", "quoted", "end"),
    [
        (",", ".", False, "\n"),
        (";", ",", False, "\r\n"),
        (",", ",", True, "\r"),
        (", ", ".", False, "\n"),
    ],
)
def test_ordinary_files_take_the_quick_way(from_file, delimiter, mark, quoted, end):
    rows = table_rows(mark, quoted=quoted)
    rows[300][1] = "NA"
    lines = ["Trial of 2024", "", *map(delimiter.join, rows), "", "Source: a survey"]
    slow, quick, used = both_ways(from_file, end.join(lines))
    assert used and quick == slow and len(slow[1]) == ROWS


@pytest.mark.parametrize("limits", [{"max_rows": 400}, {"max_cells": 1500}, {"max_columns": 3}])
def test_a_file_past_a_limit_is_refused_alike(from_file, limits):
    slow, quick, _ = both_ways(from_file, "\n".join(map(",".join, table_rows())), limits=limits)
    assert quick == slow and slow[0] == "limit_exceeded"


def test_a_long_file_does_not_import_pandas():
    script = """if True:
        import sys
        from melo_service.limits import Limits
        from melo_service.readers.files import read_file
        from melo_service.schemas.reading import ReadOptions
        content = b"a,b\\n" + b"1.25,2\\nNA,3\\n" * 50_000
        table = read_file(content, Limits(), ReadOptions())
        table.numbers("a"), table.labels("b")
        print("pyarrow" in sys.modules, "pandas" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True False\n"
