"""From a table to a regression's complete, numeric columns."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.carried import RowSources
from melo_engine.data.gaps import codes_with_gaps, complete_rows
from melo_engine.data.outcomes import binary_outcome
from melo_engine.data.sample import Label, Limits, RowRoles, Sample
from melo_engine.data.table import Table, required
from melo_engine.data.terms import Term, find_column
from melo_engine.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    finite_array,
    is_moderate,
    require_distinct,
)
from melo_engine.results.warning_codes import ResultWarning


class Design:
    """Collects a model's terms by role; `build` then makes their columns."""

    def __init__(self, roles: RowRoles, table: Table | None, limits: Limits) -> None:
        self.table = table = required(table)
        self._roles, self._limits = roles, limits
        self.terms: dict[str, Term] = {}
        self.sources: dict[str, Floats] = {}
        """Each used column's numbers, or the codes of its labels. `build` drops rows with gaps."""
        self.levels: dict[str, dict[int, str]] = {}
        """Each categorical column's levels, by code."""
        self._categorical = {find_column(table, name) for name in roles.categorical}
        self._rows = RowSources(roles, table)
        self.kept_rows: Integers = np.empty(0, np.intp)
        """After `build`: the table's row for each row of the sample."""

    def add_regressors(self, texts: Sequence[str]) -> list[Term]:
        """Terms that enter as dummies if their column is categorical."""
        self._limits.enforce("max_columns", len(self.terms) + len(texts), "terms")
        terms = [Term.of(text, self.table) for text in texts]
        for term in terms:
            if term.column is None or term.column not in self._categorical:
                self._add_numbers(term)
            elif term.text not in self.terms:
                labels = self.table.labels(term.column)
                self.terms[term.text] = term
                self.sources[term.column] = codes_with_gaps(labels)
                self.levels[term.column] = dict(enumerate(labels.levels))
        return terms

    def add_number(self, text: str) -> Term:
        term = Term.of(text, self.table)
        self._add_numbers(term)
        return term

    def add_binary(self, text: str, event: Label | None) -> Term:
        term = Term.of(text, self.table)
        if term.column is None:
            if event is not None:
                raise InputError(
                    "invalid_request", "`event` needs an outcome that is a plain column."
                )
            return self.add_number(text)
        self.terms[text] = term
        self.sources[term.column] = binary_outcome(self.table, term.column, event)
        return term

    def build(self, intercept: bool = True) -> Sample:
        """Without an intercept, the first categorical column keeps all its levels."""
        if idle := self._categorical - {*self.sources, *self._rows.columns}:
            raise InputError(
                "invalid_request",
                f"`categorical` names {quote_all(sorted(idle))}, which the model doesn't use. "
                "List it among the regressors, controls or exogenous variables too.",
            )
        used = self._rows.columns | self.sources
        # One pass shows that a column has neither a gap nor a value that would overflow.
        doubtful = {column: values for column, values in used.items() if not is_moderate(values)}
        kept, warnings = np.ones(self.table.n_rows, dtype=bool), list[ResultWarning]()
        if doubtful:
            kept, warnings = complete_rows(doubtful, self._roles.missing, self.table.row_name)
        kept, unusable = self._rows.usable(kept)
        self.kept_rows = np.flatnonzero(kept)
        if not kept.all():
            self.sources = {column: values[kept] for column, values in self.sources.items()}
        dummies = self._dummies(intercept)
        names = [name for text in self.terms for name in dummies.get(text, [text])]
        require_distinct(names)
        n_rows = int(np.count_nonzero(kept))
        self._limits.enforce("max_cells", len(names) * n_rows, "cells once dummies are made")
        values: list[Floats] = []
        for text, term in self.terms.items():
            if text in dummies:
                codes = self.sources[str(term.column)]
                values += [(codes == code).astype(float) for code in dummies[text].values()]
            elif term.column and term.column not in doubtful:
                values.append(self.sources[term.column])
            else:
                values.append(self._evaluated(term, kept))
        return Sample(
            names,
            values,
            self._rows.carried(kept),
            {text: list(named) for text, named in dummies.items()},
            warnings=warnings + unusable + self._lone_levels(),
        )

    def _evaluated(self, term: Term, kept: Mask) -> Floats:
        values = self.sources[term.column] if term.column else term.evaluate(self.sources)
        if is_moderate(values):
            return values
        if not (defined := np.isfinite(values)).all():
            row = int(np.flatnonzero(kept)[defined.argmin()])
            raise _undefined(term.text, self.table.row_name(row))
        return finite_array(values, f"Column {quote(term.text)}")

    def _add_numbers(self, term: Term) -> None:
        self.terms[term.text] = term
        for column in term.columns.values():
            if column in self._categorical:
                raise InputError(
                    "invalid_request",
                    f"{quote(term.text)} must be a number, but {quote(column)} is `categorical`.",
                )
            if column not in self.sources:
                self.sources[column] = self.table.numbers(column)

    def _lone_levels(self) -> list[ResultWarning]:
        lone = [
            dummy_name(column, levels[code])
            for column, levels in self.levels.items()
            for code in np.flatnonzero(np.bincount(self.sources[column].astype(int)) == 1).tolist()
        ]
        message = (
            f"Only one row has the level {quote_all(lone)}, so that row tells nothing about the "
            "other coefficients. Check the label's spelling."
        )
        return [ResultWarning("implausible_input", message, "caution")] if lone else []

    def _dummies(self, intercept: bool) -> dict[str, dict[str, int]]:
        """For each categorical term, its dummies' names and codes."""
        dummies: dict[str, dict[str, int]] = {}
        for text, term in self.terms.items():
            if term.column not in self.levels:
                continue
            column = str(term.column)
            present = np.unique(self.sources[column]).astype(int).tolist()
            self.levels[column] = {code: self.levels[column][code] for code in present}
            if len(present) < 2:
                raise InputError(
                    "constant_column",
                    f"Column {quote(text)} has one level only, so it carries no information. "
                    "Remove it, or send rows in which it varies.",
                )
            entered = present[1:] if intercept or dummies else present
            count = len(entered) + sum(map(len, dummies.values()))
            self._limits.enforce("max_dummies", count, f"dummies with those of {quote(text)}")
            dummies[text] = {dummy_name(text, self.levels[column][code]): code for code in entered}
        return dummies


def dummy_name(term: str, level: str) -> str:
    return f"{term}[{level}]"


def _undefined(term: str, row: str) -> InputError:
    return InputError(
        "undefined_term",
        f"{quote(term)} is undefined in {row}: a log or root out of range, a division by zero, or "
        "an overflow. Remove such rows or change the term.",
    )
