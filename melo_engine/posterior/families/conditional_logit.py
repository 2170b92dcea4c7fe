"""McFadden's conditional logit: of a group's rows, each is chosen with odds exp(x′β)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.design.choices import Choices, informative_choices
from melo_engine.data.design.outcomes import require_binary
from melo_engine.data.design.subsample import subsample
from melo_engine.data.sample import FREQUENCY, Quotas, RowRoles, Sample
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.posterior.families.interface import (
    Derivatives,
    Likelihood,
    Roles,
    Series,
    add_regressors,
    orthonormal_rows,
)

LARGEST_LOG_ODDS = 600.0
LARGEST_ROUGH_LOG_ODDS = 60.0


@dataclass(frozen=True)
class ConditionalLogitLikelihood(Likelihood):
    """A choice is an observation. Its `rows` are its rivals' regressors less its own, so its log
    likelihood is −log(1 + Σ exp(row·β))."""

    FIELDS = frozenset({"event", "group"})
    NO_ABSORB = (
        "is not for a conditional logit, in which whatever a `group` shares cancels already. For "
        "the alternatives' own constants, list their column in the regressors and in `categorical`."
    )
    CELL_COST = 0.4

    starts: Integers
    """The first row of each choice."""
    sample_rows: Integers
    """One of the sample's rows for each choice."""

    @classmethod
    def row_roles(cls, shared: RowRoles, roles: Roles) -> RowRoles:
        """The groups are a fixed effect, which conditioning removes."""
        if roles.group is None:
            raise InputError(
                "invalid_request",
                "A conditional logit needs `regression.group`: the column that the rows of one "
                "choice share.",
            )
        given = {each.name: getattr(shared, each.name) for each in fields(RowRoles)}
        return replace(RowRoles(**given), absorb=[roles.group])

    @classmethod
    def read(
        cls, design: Design, roles: Roles, intercept: bool, options: Options, quotas: Quotas
    ) -> Sample:
        if options.uses_periods:
            raise InputError(
                "invalid_request",
                f"standard_errors '{options.standard_errors}' takes a row for a period, but a "
                "conditional logit's rows are alternatives. Cluster on the respondent instead.",
            )
        if not roles.regressors:
            raise InputError("invalid_request", "A conditional logit needs a regressor.")
        add_regressors(design, design.add_binary(roles.outcome, roles.event), roles)
        sample = design.build(intercept)
        require_binary(roles.outcome, sample.columns([roles.outcome])[0], "Mark the chosen rows.")
        return informative_choices(sample, roles.outcome, quotas)

    @classmethod
    def of(
        cls, sample: Sample, outcome: str, regressors: Sequence[str], intercept: bool
    ) -> tuple[Self, Floats]:
        choices = Choices(sample, outcome)
        columns, starts, sample_rows = choices.contrasts(sample.columns(regressors))
        if idle := [name for name, each in zip(regressors, columns, strict=True) if not each.any()]:
            raise InputError(
                "collinear_columns",
                f"{quote_all(idle)} is the same for all the rows of a group of "
                f"{quote(choices.column)}, so it cancels out of every choice. Remove it, or "
                "interact it with a column that differs between the alternatives.",
            )
        rows, upper = orthonormal_rows(regressors, columns, False, len(columns[0]))
        likelihood = cls(rows, None, starts, sample_rows)
        if sample.weights is not None:
            likelihood = replace(likelihood, weights=likelihood.observations(sample).weights)
        return likelihood, upper

    @classmethod
    def support_of(cls, sample: Sample, outcome: str) -> float:
        (outcomes,), frequencies = sample.columns([outcome]), sample.carried.get(FREQUENCY)
        return float(outcomes.sum() if frequencies is None else outcomes @ frequencies) / 2

    @classmethod
    def n_rows_of(cls, sample: Sample, outcome: str) -> int:
        return Choices(sample, outcome).n_rivals()

    @cached_property
    def _choice_of_row(self) -> Integers:
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.rows)))

    @cached_property
    def _summing(self) -> sparse.csr_array:
        """Sums rows by choice."""
        count = len(self.rows)
        return sparse.csr_array((np.ones(count), np.arange(count), np.append(self.starts, count)))

    @property
    def row_weights(self) -> Floats | None:
        return None if self.weights is None else self.weights[self._choice_of_row]

    def observations(self, sample: Sample) -> Sample:
        return subsample(replace(sample, values=sample.values[:1]), self.sample_rows)

    def by_observation(self, draws: Floats) -> Floats:
        totals = self._summing @ self._odds(draws)
        return np.asarray(self._weighted(-np.log1p(totals, out=totals).T))

    def derivatives(self, points: Floats) -> Derivatives:
        odds = self._odds(points)
        totals = self._summing @ odds
        shares = (odds / (1 + totals)[self._choice_of_row]).T
        weighted = shares if self.weights is None else shares * self.row_weights

        def information(shares: Floats, weighted: Floats) -> Floats:
            means = self._summing @ (self.rows * shares[:, None])
            return np.asarray(
                (self.rows.T * weighted) @ self.rows - self._weighted(means.T) @ means
            )

        return Derivatives(
            -self._weighted(np.log1p(totals).T).sum(axis=-1),
            -weighted @ self.rows,
            lambda: (
                information(shares, weighted)
                if points.ndim == 1
                else np.array(list(map(information, shares, weighted)))
            ),
        )

    def scores(self, point: Floats, directions: Floats) -> Floats:
        means = self._summing @ (self.rows @ directions * self._shares(point)[0][:, None])
        return np.asarray(-self._weighted(means.T).T)

    def score_spreads(self, point: Floats, directions: Floats) -> Floats:
        along, shares = self.rows @ directions, self._shares(point)[0][:, None]
        means, squares = (self._summing @ (along**power * shares) for power in (1, 2))
        return np.asarray(np.sqrt(np.maximum(squares - means**2, 0)))

    def rough_score(self) -> Callable[[Floats], Floats]:
        rows, summing = self.rows.astype(np.float32), self._summing.astype(np.float32)
        weights = self.row_weights
        weighted = rows if weights is None else rows * weights[:, None].astype(np.float32)

        def score(draws: Floats) -> Floats:
            odds = np.exp(np.minimum(rows @ draws.astype(np.float32).T, LARGEST_ROUGH_LOG_ODDS))
            odds /= (1 + summing @ odds)[self._choice_of_row]
            return np.asarray(-odds.T @ weighted)

        return score

    def series(self, point: Floats) -> Series:
        """By the cumulants of a choice's rows, its own among them, under their probabilities."""
        rivals, own = self._shares(point)
        means = self._summing @ (self.rows * rivals[:, None])
        rows = np.insert(self.rows - means[self._choice_of_row], self.starts, -means, axis=0)
        shares = np.insert(rivals, self.starts, own)
        is_chosen = np.insert(np.zeros(len(rivals)), self.starts, 1)
        coefficients = np.array([is_chosen, shares / -2, shares / -6, shares / -24])
        if self.weights is not None:
            coefficients *= np.insert(self.weights[self._choice_of_row], self.starts, self.weights)
        starts = self.starts + np.arange(len(self.starts))
        return Series(float(self._weighted(np.log(own)).sum()), rows, coefficients, starts)

    def recession_rows(self) -> Floats:
        return -self.rows

    def without(self, separated: Mask) -> tuple[Self, Mask]:
        counts = np.bincount(self._choice_of_row[~separated], minlength=len(self.starts))
        kept = counts > 0
        rest = replace(
            self,
            rows=self.rows[~separated],
            weights=None if self.weights is None else self.weights[kept],
            starts=(np.cumsum(counts) - counts)[kept],
            sample_rows=self.sample_rows[kept],
        )
        return rest, kept

    def _odds(self, points: Floats) -> Floats:
        """Of each rival against its choice, with a column for each point."""
        index = self.rows @ points.T
        return np.asarray(np.exp(np.minimum(index, LARGEST_LOG_ODDS, out=index), out=index))

    def _shares(self, point: Floats) -> tuple[Floats, Floats]:
        """The probabilities of the rivals, and of the choices."""
        odds = self._odds(point)
        own = 1 / (1 + self._summing @ odds)
        return odds * own[self._choice_of_row], own
