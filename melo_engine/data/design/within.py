"""A sample as least squares sees it: weighted, and net of its fixed effects."""

from collections.abc import Callable, Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.data.design.coded_terms import level_factor
from melo_engine.data.sample import FREQUENCY, Sample
from melo_engine.numerics.arrays import Floats, chosen, require_rows
from melo_engine.numerics.effects import Effects, removal_work
from melo_engine.numerics.factor import Factor


class Within:
    def __init__(self, sample: Sample) -> None:
        self.n_obs, self.weights, self.codes = sample.n_obs, sample.weights, sample.effects
        self.frequencies = sample.carried.get(FREQUENCY)
        self.levels = _levels(sample)
        self._effects = Effects(list(self.codes.values()), self.weights) if self.codes else None
        self.absorbed = self._effects.degrees if self._effects else 0
        """The degrees of freedom that the effects take, the intercept's among them."""

    @property
    def copies(self) -> Floats | float:
        """How many observations each row stands for, as a column."""
        return 1.0 if self.frequencies is None else self.frequencies[:, None]

    def non_nested_degrees(self, nests: Callable[[Floats], bool]) -> int:
        """How many of `absorbed` a sandwich counts: as in fixest, none nested in its clusters."""
        free = (count - 1 for name, count in self.levels.items() if not nests(self.codes[name]))
        return min(self.absorbed, 1 + sum(free))

    def require_rows(self, needed: int) -> None:
        """So many beyond those that the effects take."""
        require_rows(self.n_obs, needed + self.absorbed)

    def mean(self, column: Floats) -> float:
        return float(
            column.sum() / len(column)
            if self.weights is None
            else column @ self.weights / self.n_obs
        )

    def centred(self, columns: Sequence[Floats]) -> Floats:
        """Net of the effects or the mean, times the roots of the weights: (columns, rows)."""
        if self._effects:
            left = self._effects.remove(columns)
        else:
            left = np.array(columns)
            left -= np.array(list(map(self.mean, left)))[:, None]
        return left if self.weights is None else left * np.sqrt(self.weights)

    def factor_of(
        self, sample: Sample, names: Sequence[str], intercept: bool, may_vanish: bool = False
    ) -> Factor:
        """`factor` of the sample's own columns, and of any dummies that it keeps as codes."""
        if sample.coded and (factor := level_factor(sample, names, intercept)):
            return factor
        return self.factor(names, sample.columns(names), intercept, may_vanish)

    def factor(
        self,
        names: Sequence[str],
        columns: Sequence[Floats],
        intercept: bool,
        may_vanish: bool = False,
    ) -> Factor:
        """With effects there is no `intercept` to ask for, and a column that they absorb is
        refused unless it `may_vanish`."""
        if self._effects is None:
            return Factor.of(names, columns, intercept, self.weights)
        left = self._effects.remove(columns)
        lost = chosen(names, np.array([not (row[0] or row.any()) for row in left]))
        if lost and not may_vanish:
            raise InputError(
                "collinear_columns",
                f"The fixed effects of {quote_all(self.codes)} absorb {quote_all(lost)}: nothing "
                "varies once they are removed. Leave that out of the model, or absorb less.",
            )
        return Factor.of(names, list(left), False, self.weights, list(self.codes))

    def variation(self, factor: Factor, position: int, column: Floats) -> float:
        """The total sum of squares of a column of `factor`, what the effects explain included."""
        if self._effects is None:
            centred = factor.upper[int(factor.intercept) :, position]
            return float(centred @ centred)
        return self.mean((column - self.mean(column)) ** 2) * self.n_obs


def absorbing_work(sample: Sample) -> float:
    """Rough seconds to remove the sample's effects from its columns."""
    return removal_work(sample.n_rows, len(sample.names), list(_levels(sample).values()))


def _levels(sample: Sample) -> dict[str, int]:
    return {name: int(codes.max()) + 1 for name, codes in sample.effects.items()}
