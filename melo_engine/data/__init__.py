"""From a table to a sample: cells, gaps, terms, dummies and returns."""

from melo_engine.data.cells.column import (
    UNCALCULATED,
    USUAL_GAPS,
    Cells,
    Coded,
    Column,
    DateOrder,
    DecimalMark,
    Reading,
    gap_texts,
)
from melo_engine.data.cells.date_text import written_date
from melo_engine.data.cells.labels import cell_text
from melo_engine.data.cells.number_text import marks_shown, written_number
from melo_engine.data.cells.numbers import to_numbers
from melo_engine.data.coded_columns import Dummies, of_parts, parts_of
from melo_engine.data.comparisons import Comparison
from melo_engine.data.pandas_index import index_columns, is_unnamed_level, range_index
from melo_engine.data.returns.read import DataKind
from melo_engine.data.returns.two_levels import is_closing_price
from melo_engine.data.sample import CLUSTER, TIME, Sample, WeightsKind
from melo_engine.data.table import Pair, Table

__all__ = [
    "CLUSTER",
    "TIME",
    "UNCALCULATED",
    "USUAL_GAPS",
    "Cells",
    "Coded",
    "Column",
    "Comparison",
    "DataKind",
    "DateOrder",
    "DecimalMark",
    "Dummies",
    "Pair",
    "Reading",
    "Sample",
    "Table",
    "WeightsKind",
    "cell_text",
    "gap_texts",
    "index_columns",
    "is_closing_price",
    "is_unnamed_level",
    "marks_shown",
    "of_parts",
    "parts_of",
    "range_index",
    "to_numbers",
    "written_date",
    "written_number",
]
