import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from melo_service.problems import Problem
from tests.support.properties import answered, often_answered

CLEAN = "site,dose,yield\nPeña,0,1200.5\nRío,40,980.25\nPeña,80,1530\nRío,120,\nRío,160,1711.75\n"
HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1200", "1.200").replace("1530", "1.530"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1530", '"1,530"'),
    "declared delimiter": "sep=;\r\n" + SEMICOLONS,
    "quoted and padded": '"' + CLEAN.strip().replace(",", '" , "').replace("\n", '" \n"') + '"',
    "names in capitals": CLEAN.replace(HEADER, "SITE , Dose,Yield "),
    "title": "Trial 7, spring\n\n" + CLEAN,
    "title over semicolons": "Trial 7, spring, north\n" + SEMICOLONS,
    "comment": "# Trial 7, spring, north\n" + CLEAN,
    "padded title": "Trial,,\n,,\n" + CLEAN,
    "export details": "Exported,2024-01-31\nRows,5\n\n" + CLEAN,
    "group names": "Place,Measured,Measured\n" + CLEAN,
    "units": f"{HEADER}\n,(kg),[t/ha]\n{BODY}",
    "empty rows": CLEAN.replace("\nRío,40", "\n\n  \n,,\nRío,40") + ",,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "delimiter ends the rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "notes": CLEAN + "\nSource: field book, page 3\nDraft,,\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "row labels": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
}


def assert_clean(table):
    assert [name.lower() for name in table.names] == ["site", "dose", "yield"]
    assert_array_equal(
        table.matrix(["dose", "yield"]).T,
        [[0, 40, 80, 120, 160], [1200.5, 980.25, 1530, np.nan, 1711.75]],
    )
    labels = table.labels("site")
    assert (labels.levels, labels.codes.tolist()) == (["Peña", "Río"], [0, 1, 0, 1, 1])


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(from_file, way):
    assert_clean(from_file(SAVED[way]))


@pytest.mark.parametrize(
    ("content", "code", "words", "options"),
    [
        (CLEAN + "Total,400,5422.5\n", "ambiguous_totals", "Line 7", {"totals_row": "drop"}),
        (CLEAN + ",400,5422.5\n", "ambiguous_totals", "Line 7", {"totals_row": "drop"}),
        (CLEAN + ",,5422.5\n", "ambiguous_totals", "Line 7", {"totals_row": "drop"}),
        (CLEAN + "Sum,1,2\nMean,3,4\n", "ambiguous_totals", "1 more", {"totals_row": "drop"}),
        (
            CLEAN.replace("Río,120", "Peña Total,80,2730.5\nRío,120"),
            "ambiguous_totals",
            "Line 5",
            {"totals_row": "drop"},
        ),
        (f"{HEADER}\n-,kg,t\n{BODY}", "ambiguous_header", "line 2", {"first_row": 3}),
        ("x,y,z\n,kg,t\n1,2,3\n4,5,7\n", "ambiguous_header", "reading.first_row to 3", None),
        (CLEAN + "\na,b\n1,2\n", "second_table", "line 8", {"last_row": 6}),
        ('"Trial" 7\n' + CLEAN, "malformed_file", "Line 1", {"header_row": 2}),
        (CLEAN.encode("mac-roman")[:-1] + b"\x8d", "unknown_encoding", "line 6", None),
        (CLEAN.encode() + "Río,1,2".encode("cp1252"), "unknown_encoding", "line 2", None),
        (CLEAN.replace("1530", "1,530"), "ragged_rows", "Line 4 has 4 cells", None),
        (CLEAN.replace("120,\n", "1,200,\n"), "ragged_rows", "Line 5 has 4 cells", None),
        (CLEAN.replace("\n", ",\n").replace("1530", "1,530"), "ragged_rows", "Line 4", None),
        (CLEAN.replace("\n", ",\n").replace("80,1530", "1530"), "ragged_rows", "Line 4", None),
        (CLEAN.replace("80,1530", "1530"), "ragged_rows", "Line 4 has 2 cells", None),
        (CLEAN.replace("1530", '"1530'), "malformed_file", "Line 4", None),
        (CLEAN.replace("1530", "15\x0030"), "malformed_file", "Line 4", None),
        ('x,y,note\n1,2,a\n3,4,"\n5,6,"\n7,8,b\n', "malformed_file", "Line 3", None),
        (BODY, "no_header", "reading.header_row", None),
        (HEADER, "no_data", "no data", None),
        (" \n", "no_data", "empty", None),
        (b"\x1f\x8b\x08", "invalid_gzip", "cut short", None),
        (bytes(range(256)), "unsupported_file", "not CSV", None),
    ],
)
def test_a_doubt_is_refused_and_its_option_settles_it(
    from_file, refusal, content, code, words, options
):
    assert words in refusal(code, from_file, content)
    if options:
        assert_clean(from_file(content, **options))


def test_a_totals_row_can_be_kept_and_a_category_is_none(from_file):
    assert from_file(CLEAN + "Total,400,5422.5\n", totals_row="keep").n_rows == 6
    assert from_file("soil,x\naverage,1\npoor,5\naverage,2\n").n_rows == 3


def test_the_sum_below_a_long_column_is_found(from_file, refusal):
    refusal("ambiguous_totals", from_file, "x,y\n" + "1,2\n" * 30_000 + "30000,60000\n")


def test_another_alphabet_needs_its_encoding(from_file, refusal):
    content = "доза,y\n1,2\n3,5\n".encode("cp1251")
    assert "reading.encoding" in refusal("unknown_encoding", from_file, content)
    assert from_file(content, encoding="windows-1251").names == ["доза", "y"]
    for unfit in ("klingon", "zlib", "unicode_escape", "utf-8", "\0"):
        refusal("unknown_encoding", from_file, content, encoding=unfit)


def test_other_columns_settle_the_decimal_mark(from_file, refusal):
    assert from_file("x;y\n1.234;0,5\n2.500;2\n").numbers("x").tolist() == [1234, 2500]
    assert from_file("x;y\n1,234;0,5\n2,500;2\n").numbers("x").tolist() == [1.234, 2.5]
    assert from_file('x,y\n"1,234",0.5\n"2,500",2\n').numbers("x").tolist() == [1234, 2500]
    for content in ("x;y\n1.234;1\n2.500;2\n", 'x,y\n"1,234",1\n"2,500",2\n'):
        refusal("ambiguous_number", from_file(content).numbers, "x")


def test_a_stray_word_is_named_by_its_line_in_the_file(from_file, refusal):
    table = from_file('Title\n\nnote,x\n"two\nlines, here",1\n\nb,2\nc,oops\nd,4\n')
    assert "'x' has 'oops' in line 8" in refusal("not_a_number", table.numbers, "x")


def test_a_stray_word_in_the_first_row_does_not_make_it_the_header(from_file, refusal):
    table = from_file("site,x\na,oops\nb,2\nc,3\nd,4\n")
    assert "line 2" in refusal("not_a_number", table.numbers, "x")


def test_lists_in_a_column_do_not_pass_for_the_delimiter(from_file):
    assert from_file("tags,x\n1;2;3;4;5,1\n6;7;8;9;10,2\n").numbers("x").tolist() == [1, 2]


def test_numbers_may_be_names(from_file):
    table = from_file("date,7203,6758\n2024-01-01,1.5,2.5\n2024-01-02,1.6,2.4\n")
    assert (table.names, table.n_rows) == (["date", "7203", "6758"], 2)


def test_a_repeated_name_matters_only_when_used(from_file, refusal):
    table = from_file("x,y,y\n1,2,3\n4,5,6\n")
    assert table.numbers("x").tolist() == [1, 4]
    refusal("ambiguous_column", table.numbers, "y")


def test_an_unnamed_first_column_is_the_index(from_file):
    table = from_file(",price\n2024-01-02,2\n2024-01-01,1\n")
    assert table.names == ["price"]
    assert np.diff(table.index_timeline().keys).tolist() == [-86_400]


def test_a_json_file_is_read_as_data(from_file):
    assert from_file('[{"x": 1}, {"x": 2}]').numbers("x").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("limit", "size"),
    [("max_rows", 5), ("max_columns", 3), ("max_cells", 15), ("max_body_bytes", len(CLEAN) + 5)],
)
def test_size_limits(from_file, refusal, limit, size):
    assert_clean(from_file(CLEAN, {limit: size}))
    assert limit.upper() in refusal("limit_exceeded", from_file, CLEAN, {limit: size - 1})


@given(
    st.integers(0, 2**32),
    st.sampled_from([2, 7, 30, 31, 121, 450]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.lists(st.text("ab,;|\t\"'\n", max_size=6), min_size=1, max_size=4),
)
def test_what_a_csv_writer_writes_comes_back(from_file, seed, size, delimiter, end, quoting, notes):
    values = np.random.default_rng(seed).normal(size=(size, 2))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerow(["x", "note", "y"])
    writer.writerows([x, notes[row % len(notes)], y] for row, (x, y) in enumerate(values.tolist()))
    assert_array_equal(from_file(text.getvalue()).matrix(["x", "y"]), values)


@often_answered
@given(st.lists(st.sampled_from([*'ab12,,;\t\n\n\r". ', "Total", "NA", "(g)"]), max_size=30))
def test_any_text_is_read_or_refused(from_file, pieces):
    with contextlib.suppress(Problem):
        table = answered(from_file("".join(pieces), totals_row="drop"))
        assert all(len(table.labels(name).codes) == table.n_rows for name in table.names)
