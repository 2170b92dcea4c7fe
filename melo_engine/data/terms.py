"""What a name in a request refers to: a column, or an expression over columns."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.table import Table
from melo_engine.expressions.parser import parse
from melo_engine.expressions.program import Expression
from melo_engine.numerics.arrays import Floats

ARITHMETIC = re.compile(r"[-+*/^()`]")


@dataclass(frozen=True)
class Term:
    expression: Expression
    columns: dict[str, str]
    """The table's column for each name in the expression."""
    column: str | None
    """The column that is the whole term, if it is one."""

    @classmethod
    def of(cls, text: str, table: Table) -> "Term":
        """A column with the term's whole text as its name wins over the arithmetic."""
        column = table.find(text)
        if column is not None or not ARITHMETIC.search(text):
            column = column or find_column(table, text)
            return cls(Expression.of_name(text), {text: column}, column)
        expression = parse(text)
        columns = {name: find_column(table, name, text) for name in expression.names or [text]}
        is_bare = len(expression.steps) == 1
        return cls(expression, columns, next(iter(columns.values())) if is_bare else None)

    @property
    def text(self) -> str:
        return self.expression.text

    def evaluate(self, by_column: Mapping[str, Floats | float]) -> Floats:
        return self.expression.evaluate({n: by_column[c] for n, c in self.columns.items()})


def find_column(table: Table, name: str, within: str | None = None) -> str:
    column = table.find(name)
    if column is None:
        where = f", which {quote(within)} uses" if within not in (None, name) else ""
        close = difflib.get_close_matches(within or name, table.names, 1)
        hint = f" Did you mean {quote(close[0])}?" if close else ""
        raise InputError(
            "unknown_column",
            f"The data has no column {quote(name)}{where}.{hint} "
            f"Its columns are {quote_all(table.names, 15)}.",
        )
    return column


def refuse_functions_of(variables: Iterable[Term], others: Iterable[Term], remedy: str) -> None:
    """Refuse a term among `others` that uses all of the columns of one of `variables`."""
    used = [(other, set(other.columns.values())) for other in others]
    for variable in variables:
        columns = set(variable.columns.values())
        for other in (other for other, theirs in used if columns <= theirs):
            cause = "is used twice"
            if other.text != variable.text:
                cause = f"is used twice, the second time in {quote(other.text)}"
            raise InputError("duplicate_role", f"{quote(variable.text)} {cause}. {remedy}")
