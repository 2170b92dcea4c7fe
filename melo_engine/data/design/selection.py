"""Which of a table's rows a regression uses, and in what order."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.data.design.attrition import Compared, as_binary, with_attrition
from melo_engine.data.design.carried import RowSources
from melo_engine.data.design.dynamic_panel import short_panel_warnings
from melo_engine.data.design.series import Series
from melo_engine.data.design.singletons import singletons
from melo_engine.data.gaps import complete_rows
from melo_engine.data.missing_codes import code_warnings
from melo_engine.data.sample import EFFECT, PERIOD, UNIT, RowRoles
from melo_engine.data.table import Table
from melo_engine.data.terms import find_column
from melo_engine.numerics.arrays import Floats, Integers, Mask, is_moderate
from melo_engine.results.used_sample import UsedSample
from melo_engine.results.warning_codes import ResultWarning


class Selection:
    """Shifts the lags, drops the rows that cannot be used, and sorts the rest by unit and time.

    `sources` are the used columns and lags, of which `levels` has the categorical ones, and
    `regressors` names those on the right of an equation. `lags` gives each lag's column and length.
    `by` is the column whose groups' means are compared.
    """

    def __init__(
        self,
        table: Table,
        roles: RowRoles,
        row_sources: RowSources,
        sources: Mapping[str, Floats],
        *,
        lags: Mapping[str, tuple[str, int]],
        levels: Mapping[str, Mapping[int, str]],
        regressors: Collection[str],
        by: Compared | None = None,
    ) -> None:
        if not table.n_rows:
            raise InputError("too_few_rows", "The data has 0 rows.")
        self._table, self._roles, self._row_sources = table, roles, row_sources
        self._lags, self._levels, self._regressors, self._by = lags, levels, regressors, by
        self._time, panel = (
            None if name is None else find_column(table, name)
            for name in (roles.time_column, roles.panel_column)
        )
        self._dropped: dict[str, int] = {}
        self.warnings: list[ResultWarning] = []
        self.sources = dict(sources)
        """Of the kept rows."""
        used = row_sources.columns | ({} if by is None else {by.column: by.codes})
        series = candidates = None
        if lags or self._time is not None or panel is not None:
            series = Series(table, self._time, panel)
            candidates = self._take_lags(series)
            if self._time is not None:
                used[self._time] = series.periods
            if panel is not None and series.units is not None:
                used[panel] = series.units
        self._series = series
        # One pass shows that a column has neither a gap nor a value that would overflow.
        self.may_have_gaps = {
            name: values
            for name, values in (used | self.sources).items()
            if not is_moderate(values)
        }
        kept = self._without_singletons(self._without_zero_weights(self._complete(candidates)))
        self.carried = row_sources.carried(kept)
        self.rows: Integers = kept.nonzero()[0]
        """The table's row for each row of the sample."""
        if series is not None:
            order = np.argsort(series.keys[kept], kind="stable")
            self.rows = self.rows[order]
            self.carried = {role: values[order] for role, values in self.carried.items()}
            self.carried[PERIOD] = series.periods[self.rows]
            if series.units is not None:
                self.carried[UNIT] = series.units[self.rows]
        elif len(self.rows) < len(kept) and not row_sources.clusters:
            self.carried[PERIOD] = self.rows.astype(float)
        if series is not None or len(self.rows) < len(kept):
            self.sources = {name: values[self.rows] for name, values in self.sources.items()}
        self.warnings += code_warnings(table, self._numbers()) + self._short_panel_warnings()

    def used(self) -> UsedSample:
        span = [] if self._series is None else self._series.span(self.rows)
        return UsedSample.of(self._table.n_rows, self._dropped, *span)

    def drop(self, cause: str, kept: Integers) -> None:
        """For a later step that keeps only these of the sample's rows, which may repeat."""
        self._dropped[cause] = len(self.rows) - len(np.unique(kept))
        self.rows = self.rows[kept]

    def _numbers(self) -> dict[str, Floats]:
        """The columns that are used as numbers, or else a lag of each."""
        columns = {column: source for source, (column, _) in self._lags.items()}
        columns |= {source: source for source in self.sources if source not in self._lags}
        return {
            column: self.sources[source]
            for column, source in columns.items()
            if source not in self._levels
        }

    def _short_panel_warnings(self) -> list[ResultWarning]:
        if UNIT not in self.carried:
            return []
        outcomes = self.sources.keys() - set(self._regressors)
        lags = [
            lag
            for lag, (column, _) in self._lags.items()
            if column in outcomes and lag in self._regressors
        ]
        effects = {name: self.carried[f"{EFFECT} {name}"] for name in self._row_sources.effects}
        effects |= {name: self.sources[name] for name in self._levels}
        return short_panel_warnings(lags, self.carried[UNIT], effects)

    def _take_lags(self, series: Series) -> Integers:
        """Returns the rows whose lags don't start before the data."""
        rows, warnings = series.rows_after(max((lag for _, lag in self._lags.values()), default=0))
        self._dropped["lags"] = self._table.n_rows - len(rows)
        self.warnings += warnings + (series.hole_warnings() if self._lags else [])
        for source, (_, lag) in self._lags.items():
            self.sources[source] = series.lagged(self.sources[source], lag)
        return rows

    def _complete(self, candidates: Integers | None) -> Mask:
        """The table's rows that have no gap, among `candidates` if they are given."""
        row_name, n_rows = self._table.row_name, self._table.n_rows
        kept = np.full(n_rows, candidates is None)
        if candidates is not None:
            kept[candidates] = True
        if not self.may_have_gaps:
            return kept
        among = slice(None) if candidates is None else candidates
        complete, warnings = complete_rows(
            {name: values[among] for name, values in self.may_have_gaps.items()},
            self._roles.missing,
            lambda at: row_name(at if candidates is None else int(candidates[at])),
        )
        kept[among] = complete
        self._dropped["gaps"] = len(complete) - int(complete.sum())
        self.warnings += [
            with_attrition(warning, ~complete, self._compared(among)) for warning in warnings
        ]
        return kept

    def _compared(self, among: Integers | slice) -> Iterator[Compared]:
        """The columns whose groups the model compares."""
        if self._by is not None:
            yield replace(self._by, codes=self._by.codes[among])
        for name, values in self.sources.items():
            if name in self._levels:
                yield Compared(name, values[among], self._levels[name])
            elif name in self._regressors and (found := as_binary(name, values[among])):
                yield found

    def _without_zero_weights(self, complete: Mask) -> Mask:
        if (weights := self._row_sources.weights) is None:
            return complete
        kept = complete & (weights > 0)
        if not kept.any():
            raise InputError("too_few_rows", "Every complete row has a weight of zero.")
        self._dropped["zero_weights"] = int(complete.sum() - kept.sum())
        return kept

    def _without_singletons(self, kept: Mask) -> Mask:
        effects, weights = self._row_sources.effects, self._row_sources.weights
        if not effects:
            return kept
        rows = np.flatnonzero(kept)
        is_single = np.ones(len(rows), dtype=bool)
        if self._roles.weights_kind == "frequency" and weights is not None:
            is_single = weights[rows] == 1
        factors = [self._row_sources.codes[name][kept].astype(np.intp) for name in effects]
        lone = rows[singletons(factors, is_single)]
        if not len(lone):
            return kept
        cause = (
            f"{len(lone)} of {len(rows)} rows are singletons, alone in a level of "
            f"{quote_all(effects)}, so the fixed effects fit them exactly"
        )
        if len(lone) == len(rows):
            raise InputError("too_few_rows", f"{cause}. Absorb columns whose levels repeat.")
        kept = kept.copy()
        kept[lone] = False
        message = f"{cause}, and they were dropped. The result rests on the other {kept.sum()}."
        self._dropped["singletons"] = len(lone)
        self.warnings.append(with_attrition(ResultWarning("rows_dropped", message), ~kept[rows]))
        return kept
