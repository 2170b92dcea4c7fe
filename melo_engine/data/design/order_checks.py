"""Lags and Newey–West errors without a `time_column` take the rows as they come. These checks
look for signs, in the other columns, that the rows are not one series from oldest to newest."""

import contextlib
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import LONGEST_CLOSURE
from melo_engine.data.design.time_columns import Survey, TimeColumn, UnitColumn
from melo_engine.data.row_order import is_monotone
from melo_engine.data.sample import RowRoles
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.results.warning_codes import ResultWarning, Severity

FEW_STEPS_BACK = 0.02
"""A smaller share of rows out of order moves an estimate little."""
ROWS_IN_YEAR = {2, 4, 12, 52, 53, *range(240, 367)}
"""Those of one series that is half-yearly, quarterly, monthly, weekly or daily."""


def order_warnings(
    table: Table, roles: RowRoles, *, has_lags: bool, is_hac: bool
) -> list[ResultWarning]:
    if roles.order_column is not None or not (has_lags or is_hac) or table.n_rows < 3:
        return []
    warning = _OrderCheck(table, roles, has_lags, is_hac).warning()
    return [] if warning is None else [warning]


class _OrderCheck:
    def __init__(self, table: Table, roles: RowRoles, has_lags: bool, is_hac: bool) -> None:
        self._survey, self._roles, self._has_lags = Survey(table), roles, has_lags
        self._head = head = self._survey.head
        self._table, self._is_cut = table, head.n_rows < table.n_rows
        uses = ["Lags"] * has_lags + ["Newey–West errors"] * is_hac
        self._uses = " and ".join(uses)
        self._groups = self._found([*roles.absorb, *roles.clusters])
        self._labelled = [*self._groups, *self._found(roles.categorical)]
        self._units = np.zeros(head.n_rows, np.intp)
        if roles.panel_column is not None:
            self._units = head.labels(roles.panel_column).codes

    def _found(self, names: Sequence[str]) -> list[str]:
        """An interaction such as `a:b` stands for its columns."""
        find = self._head.find
        parts = (part for name in names for part in ([name] if find(name) else name.split(":")))
        return list(filter(None, map(find, parts)))

    def warning(self) -> ResultWarning | None:
        found = []
        for time in self._survey.times():
            found.append(each := _Steps(time, self._units))
            # Other dates, such as those of delivery, may then be in any order.
            if time.is_calendar and each.rises and each.sizes.size:
                return self._holes(each)
        found.sort(key=lambda each: (each.time.is_seasonal, not each.time.is_calendar))
        steps = [each for each in found if each.sizes.any()]
        for each in steps:
            if warning := self._disorder(each):
                return warning
            if each.time.is_calendar:
                return None
        if self._roles.panel_column is not None:
            return None
        if self._is_cut and found and not steps:
            return self._one_time_only(found[0].time)
        return None if any(each.rises for each in steps) and not self._groups else self._grouped()

    def _disorder(self, steps: "_Steps") -> ResultWarning | None:
        time, sizes = steps.time, steps.sizes
        n_back, n_moves = np.count_nonzero(sizes < 0), np.count_nonzero(sizes)
        is_reversed = n_back > 0.7 * n_moves if time.is_seasonal else n_back == n_moves
        if is_reversed and self._has_lags:
            evidence = f"runs from newest to oldest ({self._step(steps, sizes < 0)})"
            return self._warn(steps, f"{evidence}, so each lag is really a lead", "critical")
        if time.is_seasonal or is_monotone(sizes):
            return None
        if steps.repeats:
            return self._panel(steps, is_sorted=n_back in (0, n_moves))
        evidence = f"is out of order ({self._step(steps, sizes < 0)})"
        is_slight = min(n_back, n_moves - n_back) < FEW_STEPS_BACK * n_moves
        is_slight &= not self._has_lags or n_back < n_moves / 2
        return self._warn(steps, evidence, "caution" if is_slight else "critical")

    def _panel(self, steps: "_Steps", is_sorted: bool) -> ResultWarning | None:
        """A time that has several rows."""
        sizes = steps.sizes
        unit = None if self._roles.panel_column is not None else self._unit_of(steps.time)
        severity: Severity = "critical"
        if is_sorted:
            evidence = f"has the same value in several rows ({self._step(steps, sizes == 0)})"
            if unit is None and steps.may_be_parts_of_years:
                return None
            if unit is None or unit.may_be_seasons:
                severity = "caution"
        else:
            evidence = f"starts again ({self._step(steps, sizes < 0)})"
            # Down units that are stacked, Newey–West errs only where one ends and the next begins.
            if not self._has_lags and steps.are_stacked:
                severity = "caution"
        return self._warn(steps, evidence, severity, unit)

    def _unit_of(self, time: TimeColumn) -> UnitColumn | None:
        """A column of which each label has each time at most once."""
        known = ~np.isnan(time.keys)
        _, periods, counts = np.unique(time.keys[known], return_inverse=True, return_counts=True)
        for unit in self._survey.units(self._labelled):
            codes = unit.codes[known]
            is_once = len(np.unique(codes * len(counts) + periods)) == len(codes)
            if is_once and codes.max() < 3 * counts.max():
                return unit
        return None

    def _holes(self, steps: "_Steps") -> ResultWarning | None:
        if not self._has_lags:
            return None
        usual = np.sort(steps.sizes)[(len(steps.sizes) - 1) // 2]
        is_hole = steps.sizes > max(1.6 * usual, LONGEST_CLOSURE * steps.time.are_dates)
        are_whole = steps.time.are_dates or not (steps.time.keys % 1 > 0).any()
        is_counted = steps.time.are_dates or np.nanmax(steps.time.keys) <= 2200
        if not (are_whole and is_counted and is_hole.any()):
            return None
        evidence = f"skips periods ({self._step(steps, is_hole)}), and lags reach across the hole"
        return self._warn(steps, evidence, "caution")

    def _one_time_only(self, time: TimeColumn) -> ResultWarning | None:
        """A panel that is sorted by time may have more units than the rows that were examined."""
        if time.name is None or not time.is_calendar or not self._ends_otherwise(time):
            return self._grouped()
        evidence = f"{_source(time)} has one value in the first {self._head.n_rows:,} rows"
        return self._message(evidence, self._remedy(time, None), "caution")

    def _ends_otherwise(self, time: TimeColumn) -> bool:
        """Dates are dear to read in full, so they are read only if some column suggests units."""
        if time.are_dates and not (self._labelled or self._survey.unit_names()):
            return False
        # Readers raise errors of their own for a column that they cannot convert.
        with contextlib.suppress(Exception):
            cells = self._table.cells(str(time.name))
            return bool(cells[0] != cells[-1])
        return False

    def _grouped(self) -> ResultWarning | None:
        """With no times to go by, the rows' groups may still be the units of a panel."""
        for unit in self._survey.units(self._labelled, only_named=True):
            if unit.may_be_seasons and not _are_blocks(unit.codes):
                continue
            # Newey–West errors lose little to units that are stacked.
            is_stacked = self._has_lags and _are_blocks(unit.codes) and unit.codes.max() > 1
            if (self._has_lags and unit.name in self._groups) or is_stacked or _cycle(unit.codes):
                remedy = (
                    "For a panel, name that column in `panel_column`. For one series, name its "
                    "`time_column`."
                )
                return self._message(
                    f"they fall into groups of {quote(unit.name)}", remedy, "caution"
                )
        return None

    def _step(self, steps: "_Steps", is_wanted: np.ndarray) -> str:
        """The first such step, for a message."""
        place = int(is_wanted.argmax())
        before, after = int(steps.rows[place]), int(steps.next_rows[place])
        head, name = self._head, steps.time.name
        if name is None:
            return f"see {head.row_name(before)} and {head.row_name(after)}"
        return (
            f"{quote(head.text(name, before))} in {head.row_name(before)}, then "
            f"{quote(head.text(name, after))} in {head.row_name(after)}"
        )

    def _warn(
        self, steps: "_Steps", evidence: str, severity: Severity, unit: UnitColumn | None = None
    ) -> ResultWarning:
        time = steps.time
        if self._roles.panel_column is None and steps.repeats and not time.is_seasonal:
            unit = unit or self._unit_of(time)
            remedy = self._remedy(time, unit and unit.name)
        elif time.name is None or time.is_seasonal or steps.repeats:
            remedy = f"Sort the rows, or send their times as a column and name it in {self._field}."
        else:
            remedy = f"Name it in {self._field}."
        return self._message(f"{_source(time)} {evidence}", remedy, severity)

    def _remedy(self, time: TimeColumn, unit: str | None) -> str:
        units = "the column of its units" if unit is None else quote(unit)
        times = "a column of its times" if time.name is None else quote(time.name)
        return (
            f"For a panel, set `panel_column` to {units} and {self._field} to {times}. For one "
            f"series, give each row its own time in {self._field}."
        )

    @property
    def _field(self) -> str:
        return f"`{self._roles.ORDER_FIELD}`"

    def _message(self, evidence: str, remedy: str, severity: Severity) -> ResultWarning:
        rows = "the rows" if self._roles.panel_column is None else "each unit's rows"
        message = f"{self._uses} take {rows} as one series in order, but {evidence}. {remedy}"
        return ResultWarning("implausible_input", message, severity)


class _Steps:
    """From each row that has a time to the next one of its unit."""

    def __init__(self, time: TimeColumn, units: Integers) -> None:
        self.time = time
        rows = np.flatnonzero(~np.isnan(time.keys) & (units >= 0))
        rows = rows[np.argsort(units[rows], kind="stable")]
        is_within = units[rows[1:]] == units[rows[:-1]]
        self.rows, self.next_rows = rows[:-1][is_within], rows[1:][is_within]
        self.sizes: Floats = time.keys[self.next_rows] - time.keys[self.rows]
        self.rises = bool((self.sizes > 0).all())
        self._keys, self._units = time.keys[rows], units[rows]

    @property
    def _counts(self) -> Integers:
        return np.unique(self._keys + 1j * self._units, return_counts=True)[1]

    @property
    def repeats(self) -> bool:
        return bool(self._counts.max() > 1)

    @property
    def may_be_parts_of_years(self) -> bool:
        """Or of months, where days share one. The first and last may be incomplete."""
        if self.time.are_dates:
            return bool(np.abs(self.sizes[self.sizes != 0]).min() > LONGEST_CLOSURE) and (
                self._counts.max() in ROWS_IN_YEAR or 19 <= self._counts.max() <= 31
            )
        return self.time.is_calendar and int(self._counts.max()) in ROWS_IN_YEAR

    @property
    def are_stacked(self) -> bool:
        """Whether nearly all steps lead to a neighbouring time, the same way."""
        places = np.diff(np.unique(self._keys, return_inverse=True)[1])
        return bool(max(np.mean(places == 1), np.mean(places == -1)) >= 0.75)


def _are_blocks(codes: Integers) -> bool:
    return bool(np.count_nonzero(np.diff(codes)) == len(np.unique(codes)) - 1)


def _cycle(codes: Integers) -> bool:
    count = len(np.unique(codes))
    return bool((codes[count:] == codes[:-count]).all())


def _source(time: TimeColumn) -> str:
    return "the table's index" if time.name is None else f"column {quote(time.name)}"
