"""From a table to a regression's complete, numeric columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.cells.labels import Labels
from melo_engine.data.coded_columns import Part, of_parts
from melo_engine.data.design.attrition import Compared
from melo_engine.data.design.carried import RowSources
from melo_engine.data.design.coded_terms import choose_coded
from melo_engine.data.design.dummies import (
    Block,
    Dummy,
    block_columns,
    choose_blocks,
    dummy_name,
    name_dummies,
)
from melo_engine.data.design.outcomes import binary_outcome
from melo_engine.data.design.selection import Selection
from melo_engine.data.gaps import codes_with_gaps
from melo_engine.data.sample import Label, Quotas, RowRoles, Sample
from melo_engine.data.table import Table, required
from melo_engine.data.terms import Term, find_column
from melo_engine.expressions.foreign import as_formula
from melo_engine.numerics.arrays import (
    Floats,
    Integers,
    finite_array,
    is_moderate,
    require_distinct,
)
from melo_engine.results.warning_codes import ResultWarning


class Design:
    """Collects a model's terms by role; `build` then makes their columns."""

    def __init__(self, roles: RowRoles, table: Table | None, quotas: Quotas) -> None:
        self.table = table = required(table)
        self._roles, self._quotas = roles, quotas
        self.terms: dict[str, Term] = {}
        self.sources: dict[str, Floats] = {}
        """Each used column's or lag's numbers, or the codes of its labels.

        `build` shifts the lags, drops rows with gaps, and sorts the rest by time."""
        self.levels: dict[str, dict[int, str]] = {}
        """Each categorical source's levels, by code."""
        self.events: dict[str, Label] = {}
        """The label that counts as 1 in an outcome, and in its lags."""
        self.dummies: dict[str, dict[str, Dummy]] = {}
        """After `build`: the columns of each term that has a categorical part."""
        self.selection: Selection
        """After `build`: the rows that are used."""
        self._regressors: dict[str, Term] = {}
        self._explanatory: set[str] = set()
        self._by: Compared | None = None
        self._lags: dict[str, tuple[str, int]] = {}
        self._blocks: dict[str, list[Block]] = {}
        self._categorical = {find_column(table, name) for name in roles.categorical}
        self._rows = RowSources(roles, table)

    def add_regressors(self, texts: Sequence[str]) -> list[Term]:
        """Terms that enter as dummies if they have a categorical part."""
        self._quotas.enforce("max_columns", len(self.terms) + len(texts), "terms")
        terms = [Term.of(text, self.table) for text in texts]
        for term in terms:
            self.terms[term.text] = self._regressors[term.text] = term
            self._explanatory.update(term.columns.values())
            for part in term.parts:
                self._add_sources(part, may_be_labels=part.source is not None)
        return terms

    def add_number(self, text: str, *, is_regressor: bool = False) -> Term:
        self.terms[text] = term = Term.of(text, self.table)
        if is_regressor:
            self._explanatory.update(term.columns.values())
        self._add_sources(term, may_be_labels=False)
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
        if event is not None:
            self.events[term.column] = event
        return term

    def compare(self, column: str, labels: Labels) -> None:
        """For means: the column that splits the rows into groups."""
        levels = dict(enumerate(labels.levels))
        self._by = Compared(column, codes_with_gaps(labels), levels, is_of_means=True)

    def build(self, intercept: bool = True, codable: Sequence[str] = ()) -> Sample:
        """With neither intercept nor effects, the first categorical column keeps all its levels.

        Among the terms `codable`, those that the fit can take as codes are the sample's `coded`."""
        lagged = (column for column, _ in self._lags.values())
        if idle := self._categorical - {*self.sources, *self._rows.columns, *lagged}:
            raise InputError(
                "invalid_request",
                f"`categorical` names {quote_all(sorted(idle))}, which the model doesn't use. "
                "List it among the regressors, controls or exogenous variables too.",
            )
        self.selection = selection = self._select_rows()
        if self.levels:
            self._choose_dummies(intercept)
        names = [name for text in self.terms for name in self.dummies.get(text, [text])]
        require_distinct(names)
        candidates = {text: self.dummies[text] for text in codable if text in self.dummies}
        coded = choose_coded(candidates, self.levels, intercept) if candidates else []
        # Interactions count in full, since the fit may have to make them after all.
        n_columns = len(names) - (len(self.dummies[coded[0]]) - 1 if coded else 0)
        n_cells = n_columns * len(self.kept_rows)
        self._quotas.enforce("max_cells", n_cells, "cells once dummies are made")
        values: list[Part] = []
        for text, term in self.terms.items():
            if text in self.dummies:
                values += self._dummy_columns(term)
            elif term.column and term.column not in selection.may_have_gaps:
                values.append(self.sources[term.column])
            else:
                values.append(self._evaluated(term))
        dummies = {text: list(named) for text, named in self.dummies.items()}
        warnings = selection.warnings + self._lone_levels()
        carried, used = selection.carried, selection.used()
        return Sample(
            names, of_parts(values), carried, dummies, warnings=warnings, coded=coded, used=used
        )

    @property
    def kept_rows(self) -> Integers:
        """After `build`: the table's row for each row of the sample."""
        return self.selection.rows

    def dummies_among(self, terms: Sequence[Term]) -> dict[str, dict[str, Dummy]]:
        """After `build`: the dummies that these regressors would have, with an intercept."""
        blocks = choose_blocks(terms, self.levels, True, self._rows.absorbed_columns)
        return name_dummies(self.terms, blocks, self.levels, self._quotas)

    def require_own_margins(self, texts: Sequence[str], intercept: bool) -> None:
        """After `build`: refuse an equation that lacks a term for which a level was dropped."""
        if not self._blocks:
            return
        terms = [self.terms[text] for text in texts]
        own = choose_blocks(terms, self.levels, intercept, self._rows.absorbed_columns)
        for text, blocks in own.items():
            if self.terms[text].interacted and blocks != self._blocks[text]:
                raise InputError(
                    "invalid_request",
                    f"{quote(text)} has no column for its base level, since the term without that "
                    "categorical part is elsewhere in the system. Add that term to this equation "
                    "too, or use the interaction in its place throughout.",
                )

    def _add_sources(self, term: Term, may_be_labels: bool) -> None:
        self._lags |= term.lags
        for source in term.columns.values():
            column = term.lags[source][0] if source in term.lags else source
            if column in self._categorical:
                if not may_be_labels:
                    raise _not_a_number(term.text, column)
                if source not in self.levels:
                    labels = self.table.labels(column)
                    self.sources[source] = codes_with_gaps(labels)
                    self.levels[source] = dict(enumerate(labels.levels))
            elif source not in self.sources:
                if source in term.lags:
                    n_cells = len(self._lags) * self.table.n_rows
                    self._quotas.enforce("max_cells", n_cells, "cells once lags are made")
                known = self.sources.get(column)
                self.sources[source] = self.table.numbers(column) if known is None else known

    def _select_rows(self) -> Selection:
        selection = Selection(
            self.table,
            self._roles,
            self._rows,
            self.sources,
            lags=self._lags,
            levels=self.levels,
            regressors=self._explanatory,
            by=self._by,
        )
        self.sources = selection.sources
        return selection

    def _evaluated(self, term: Term) -> Floats:
        values = self.sources[term.column] if term.column else term.evaluate(self.sources)
        return self._finite(values, term.text)

    def _finite(self, values: Floats, text: str) -> Floats:
        if is_moderate(values):
            return values
        if not (defined := np.isfinite(values)).all():
            raise _undefined(text, self.table.row_name(int(self.kept_rows[defined.argmin()])))
        return finite_array(values, f"Column {quote(text)}")

    def _choose_dummies(self, intercept: bool) -> None:
        for source, levels in self.levels.items():
            present = np.flatnonzero(np.bincount(self.sources[source].astype(int))).tolist()
            self.levels[source] = {code: levels[code] for code in present}
            if len(present) < 2:
                raise InputError(
                    "constant_column",
                    f"Column {quote(source)} has one level only, so it carries no information. "
                    "Remove it, or send rows in which it varies.",
                )
        regressors = list(self._regressors.values())
        self._blocks = choose_blocks(
            regressors, self.levels, intercept, self._rows.absorbed_columns
        )
        self.dummies = name_dummies(self.terms, self._blocks, self.levels, self._quotas)

    def _dummy_columns(self, term: Term) -> Iterator[Part]:
        factors = [
            part.evaluate(self.sources) for part in term.parts if part.source not in self.levels
        ]
        amounts = self._finite(np.prod(factors, axis=0), term.text) if factors else None
        for block in self._blocks[term.text]:
            yield from block_columns(block, self.levels, self.sources, amounts)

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


def _not_a_number(term: str, column: str) -> InputError:
    message = f"{quote(term)} must be a number, but {quote(column)} is `categorical`."
    if len(terms := as_formula(term)) > 1:
        message += f" For what it means in a formula, list the terms {quote_all(terms)}."
    return InputError("invalid_request", message)


def _undefined(term: str, row: str) -> InputError:
    return InputError(
        "undefined_term",
        f"{quote(term)} is undefined in {row}: a log or root out of range, a division by zero, or "
        "an overflow. Remove such rows or change the term.",
    )
