"""What `absorb` and `cluster` name: a column, or the combinations of several, as in `a:b`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.gaps import codes_with_gaps
from melo_engine.data.table import Table
from melo_engine.data.terms import MOST_PARTS, find_column
from melo_engine.expressions.parser import require_short
from melo_engine.expressions.term_parser import split_outside_brackets
from melo_engine.numerics.arrays import Floats, require_distinct
from melo_engine.numerics.codes import distinct_whole


@dataclass(frozen=True)
class Grouping:
    columns: tuple[str, ...]

    @classmethod
    def of(cls, text: str, table: Table) -> "Grouping":
        """A column with the whole text as its name wins."""
        if ":" not in text or table.find(text) is not None:
            return cls((find_column(table, text),))
        require_short(text)
        parts = split_outside_brackets(text, ":")
        if len(parts) > MOST_PARTS or not all(parts):
            raise InputError(
                "invalid_request",
                f"{quote(text)} is not a column. A combination has 2 to {MOST_PARTS} columns, "
                "with a colon between them.",
            )
        columns = tuple(find_column(table, part.strip("`"), text) for part in parts)
        require_distinct(columns, f"List it once in {quote(text)}.")
        return cls(columns)

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def codes(self, table: Table) -> Floats:
        """A number for each combination that occurs. A gap in any column is NaN."""
        codes, *others = (codes_with_gaps(table.labels(column)) for column in self.columns)
        for other in others:
            codes = codes * (np.nanmax(other, initial=0) + 1) + other
            known = ~np.isnan(codes)
            codes[known] = distinct_whole(codes[known])[1]
        return codes


def groupings(texts: Sequence[str], table: Table, field: str) -> list[Grouping]:
    """Those that the request's `field` names, each of which may stand there once."""
    found = [Grouping.of(text, table) for text in texts]
    require_distinct(
        [":".join(sorted(each.columns)) for each in found], f"List it once in `{field}`."
    )
    return found
