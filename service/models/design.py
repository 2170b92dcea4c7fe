"""From a table to a regression's complete, numeric columns."""

from collections.abc import Sequence

import numpy as np

from melo_engine import ResultWarning
from melo_engine.arrays import Floats, require_distinct
from melo_engine.errors import quote, quote_all
from service.limits import Limits
from service.models.gaps import codes_with_gaps, complete_rows
from service.models.model import Inputs
from service.models.outcomes import binary_outcome
from service.models.terms import Term, find_column
from service.problems import Problem
from service.schemas.common import Label, ModelRequest
from service.tables import Table


class Design:
    """Collects a model's terms by role; `build` then makes their columns."""

    def __init__(self, request: ModelRequest, table: Table, limits: Limits) -> None:
        self.table, self._request, self._limits = table, request, limits
        self.terms: dict[str, Term] = {}
        self.sources: dict[str, Floats] = {}
        """Each used column's numbers, or the codes of its labels. `build` drops rows with gaps."""
        self.levels: dict[str, dict[int, str]] = {}
        """Each categorical column's levels, by code."""
        self._categorical = {find_column(table, name) for name in request.categorical}
        self._cluster = request.cluster and find_column(table, request.cluster)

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
                raise Problem("invalid_request", "`event` needs an outcome that is a plain column.")
            return self.add_number(text)
        self.terms[text] = term
        self.sources[term.column] = binary_outcome(self.table, term.column, event)
        return term

    def build(self, intercept: bool = True) -> Inputs:
        """Without an intercept, the first categorical column keeps all its levels."""
        if idle := self._categorical - set(self.sources) - {self._cluster}:
            raise Problem(
                "invalid_request",
                f"`categorical` names {quote_all(sorted(idle))}, which the model doesn't use. "
                "List it among the regressors, controls or exogenous variables too.",
            )
        used, clusters = dict(self.sources), None
        if self._cluster:
            clusters = codes_with_gaps(self.table.labels(self._cluster))
            used.setdefault(self._cluster, clusters)
        kept, warnings = complete_rows(used, self._request.missing, self.table.row_name)
        if warnings:
            self.sources = {column: values[kept] for column, values in self.sources.items()}
        dummies = self._dummies(intercept)
        names = [name for text in self.terms for name in dummies.get(text, [text])]
        require_distinct(names)
        rows = np.flatnonzero(kept)
        self._limits.enforce("max_cells", len(names) * len(rows), "cells once dummies are made")
        values = np.empty((len(names), len(rows)))
        targets = dict(zip(names, values, strict=True))
        for text, term in self.terms.items():
            if text in dummies:
                for name, code in dummies[text].items():
                    targets[name][:] = self.sources[str(term.column)] == code
            else:
                targets[text][:] = term.evaluate(self.sources)
                if not (defined := np.isfinite(targets[text])).all():
                    raise _undefined(text, self.table.row_name(int(rows[defined.argmin()])))
        return Inputs(
            names,
            values,
            None if clusters is None else clusters[kept],
            {text: list(named) for text, named in dummies.items()},
            warnings=warnings + self._lone_levels(),
        )

    def _add_numbers(self, term: Term) -> None:
        self.terms[term.text] = term
        for column in term.columns.values():
            if column in self._categorical:
                raise Problem(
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
        return [ResultWarning("implausible_input", message)] if lone else []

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
                raise Problem(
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


def _undefined(term: str, row: str) -> Problem:
    return Problem(
        "undefined_term",
        f"{quote(term)} is undefined in {row}: a log or root out of range, a division by zero, or "
        "an overflow. Remove such rows or change the term.",
    )
