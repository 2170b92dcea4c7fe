"""What a name in a request refers to: a column, an expression over columns, or an interaction."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from melo_engine.common.errors import InputError, did_you_mean, quote, quote_all
from melo_engine.data.table import Table
from melo_engine.expressions.foreign import LAG_RANGE, translate
from melo_engine.expressions.parser import MAX_LENGTH, fault, require_short
from melo_engine.expressions.program import COMPARISONS, OPERATORS, Expression, Operation, Step
from melo_engine.expressions.spelling import spelt
from melo_engine.expressions.term_parser import parse_term, split_outside_brackets
from melo_engine.numerics.arrays import Floats

ARITHMETIC = re.compile(r"[-+*/^()`:<>]")
MOST_PARTS = 5


@dataclass(frozen=True)
class Term:
    expression: Expression
    columns: dict[str, str]
    """The source of each name in the expression: a column of the table, or a key of `lags`."""
    column: str | None
    """The table's column that is the whole term, if it is one."""
    lags: dict[str, tuple[str, int]] = field(default_factory=dict)
    """Each lagged source's column, and its number of periods."""
    interacted: tuple["Term", ...] = ()
    """The parts of an interaction. Its expression is their product."""

    @classmethod
    def of(cls, text: str, table: Table) -> "Term":
        """A column with the term's whole text as its name wins over the arithmetic."""
        try:
            return _read(text, table, text)
        except InputError as error:
            if advice := _respelling(text, table):
                raise InputError(error.code, f"{quote(text)} {advice}") from None
            raise

    @property
    def text(self) -> str:
        return self.expression.text

    @property
    def parts(self) -> tuple["Term", ...]:
        return self.interacted or (self,)

    @property
    def source(self) -> str | None:
        """The column, or the lag of one, that is the whole term."""
        return next(iter(self.columns.values())) if len(self.expression.steps) == 1 else None

    @cached_property
    def meaning(self) -> tuple[str, ...]:
        """Its factors, which are the same however it is spelt: x^2, x*x or x:x."""

        def combine(operation: Operation, operands: list[list[str]]) -> list[str]:
            if operation is OPERATORS["*"]:
                return sorted(operands[0] + operands[1])
            if operation is OPERATORS["^"] and operands[1] == ["2.0"] and len(operands[0]) == 1:
                return operands[0] * 2
            return [f"{id(operation)}({';'.join(map(','.join, operands))})"]

        factors = self.expression.fold(
            lambda number: [repr(number)], lambda name: [repr(self.columns[name])], combine
        )
        return tuple(factors)

    def evaluate(self, by_column: Mapping[str, Floats | float]) -> Floats:
        return self.expression.evaluate({n: by_column[c] for n, c in self.columns.items()})

    def slope(self, by_column: Mapping[str, Floats | float], source: str) -> Floats | float:
        """The derivative in one of its sources."""
        values = {name: by_column[column] for name, column in self.columns.items()}
        return self.expression.slope(values, {n for n, c in self.columns.items() if c == source})


def _read(text: str, table: Table, within: str) -> Term:
    column = table.find(text)
    if column is not None or not ARITHMETIC.search(text):
        column = column or find_column(table, text, within)
        return Term(Expression.of_name(text), {text: column}, column)
    require_short(text)
    if ":" in text and len(parts := split_outside_brackets(text, ":")) > 1:
        return _interaction(text, parts, table)
    steps, columns, lags = list[Step](), dict[str, str](), dict[str, tuple[str, int]]()
    for step in parse_term(text).steps:
        if isinstance(name := step.action, str):
            source = find_column(table, name, within)
            if step.lag:
                name = _lag_name(source, step.lag, table)
                lags[name], source = (source, step.lag), name
            columns[name] = source
        steps.append(replace(step, action=name) if step.lag else step)
    columns = columns or {text: find_column(table, text, within)}
    is_column = len(steps) == 1 and not lags
    return Term(Expression(text, steps), columns, columns[str(name)] if is_column else None, lags)


def _lag_name(column: str, periods: int, table: Table) -> str:
    name = f"lag({spelt(column)}{f', {periods}' if periods > 1 else ''})"
    while table.find(name):
        name = f"({name})"
    return name


def _interaction(text: str, texts: list[str], table: Table) -> Term:
    if len(texts) > MOST_PARTS or not all(texts):
        cause = f"an interaction has 2 to {MOST_PARTS} parts, with a colon between them"
        raise fault(text, text.index(":"), cause)
    parts = tuple(_read(part, table, text) for part in texts)
    steps = list[Step]()
    for part in parts:
        if not part.column and any(split_outside_brackets(part.text.replace("^-", "^"), "+-")[1:]):
            cause = "bracket a sum that is part of an interaction, or list each term by itself"
            raise fault(text, text.index(part.text), cause)
        if not part.column and split_outside_brackets(part.text, COMPARISONS)[1:]:
            cause = "bracket a comparison that is part of an interaction, as in (x > 0):z"
            raise fault(text, text.index(part.text), cause)
        product = [Step(OPERATORS["*"], 0, len(text))] if steps else []
        steps += [*part.expression.steps, *product]
    columns = {name: source for part in parts for name, source in part.columns.items()}
    lags = {source: lag for part in parts for source, lag in part.lags.items()}
    return Term(Expression(text, steps), columns, None, lags, parts)


def _respelling(text: str, table: Table) -> str | None:
    """How we write a term that is in another program's notation."""
    if len(text) > MAX_LENGTH:
        return None
    if len(split_outside_brackets(text, "~")) > 1:
        return (
            "is a formula. Name the outcome in its own field, and send the other terms as a list, "
            'such as ["x", "log(z)", "a:b", "lag(x)"].'
        )
    if LAG_RANGE.search(text):
        return "is a range of lags. List each by itself, as in 'lag(x)', 'lag(x, 2)'."
    terms, categorical = translate(text)
    if terms != [text]:
        with contextlib.suppress(InputError):
            for term in terms:
                _read(term, table, term)
            listed = f", and list {quote_all(categorical)} in `categorical`" if categorical else ""
            return f"is another program's notation. Write {quote_all(terms)}{listed}."
    return None


def find_column(table: Table, name: str, within: str | None = None) -> str:
    column = table.find(name)
    if column is None:
        where = f", which {quote(within)} uses" if within not in (None, name) else ""
        hint = did_you_mean(within or name, table.names)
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
