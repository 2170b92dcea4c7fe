"""What a family of regression must provide. The fit and the samplers know nothing else of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.sample import Label, Quotas, RowRoles, Sample
from melo_engine.data.terms import Term, refuse_functions_of
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.numerics.factor import Factor, invert_upper
from melo_engine.posterior.responses import Response
from melo_engine.results.warning_codes import ResultWarning

BLOCK_CELLS = 2**16


class Roles(Protocol):
    """What a request says of a regression's columns."""

    @property
    def outcome(self) -> str: ...
    @property
    def regressors(self) -> Sequence[str]: ...
    @property
    def event(self) -> Label | None: ...
    @property
    def trials(self) -> str | int | None: ...
    @property
    def exposure(self) -> str | None: ...
    @property
    def group(self) -> str | None: ...


class Derivatives(NamedTuple):
    """Of the log likelihood, at a point or at each of several."""

    height: Floats
    score: Floats
    information: Callable[[], Floats]
    """Minus the Hessian, which is dear, so is made on demand."""


class Series(NamedTuple):
    """The log likelihood near a point, as height + Σᵢ Σₚ coefficients[p, i]·(rowᵢ·step)^(p + 1)."""

    height: float
    rows: Floats
    coefficients: Floats
    """Four for each row."""
    starts: Integers | None = None
    """Where an observation has several rows: the first of each. Its log likelihood then has one
    more term of the fourth order, half the square of its second-order term over its weight."""


@dataclass(frozen=True)
class Likelihood(ABC):
    """A concave log likelihood that is a sum over independent observations.

    Coefficients come as a point, or as draws with a row for each.
    """

    FIELDS: ClassVar[frozenset[str]]
    """The optional fields of a request that the family takes, among those of some families only."""
    NO_ABSORB: ClassVar[str | None] = None
    """Why it doesn't take `absorb`, if it doesn't."""
    RESPONSE: ClassVar[Response | None] = None
    """The outcome's mean, where it is a function of its own row's index."""
    CELL_COST: ClassVar[float] = 1.0
    """Of one row's log likelihood, beside a probit's."""

    rows: Floats
    """The regressors, in coordinates in which they are orthonormal."""
    weights: Floats | None
    """Of the observations."""

    @classmethod
    def row_roles(cls, shared: RowRoles, roles: Roles) -> RowRoles:
        """What the design is to read besides the terms."""
        return shared

    @classmethod
    @abstractmethod
    def read(
        cls, design: Design, roles: Roles, intercept: bool, options: Options, quotas: Quotas
    ) -> Sample:
        """All that the fit needs of the table."""

    @classmethod
    @abstractmethod
    def of(
        cls, sample: Sample, outcome: str, regressors: Sequence[str], intercept: bool
    ) -> tuple[Self, Floats]:
        """The likelihood, and the upper triangle that turns its rows back into the regressors."""

    @classmethod
    @abstractmethod
    def support_of(cls, sample: Sample, outcome: str) -> float:
        """The data's worth in events, such as the count of the rarer outcome. The more there are
        for each coefficient, the nearer the posterior is to normal."""

    @classmethod
    def n_rows_of(cls, sample: Sample, outcome: str) -> int:
        """How many `rows` the likelihood will have."""
        return sample.n_rows

    @abstractmethod
    def by_observation(self, draws: Floats) -> Floats:
        """Each observation's weighted log likelihood at each draw."""

    @abstractmethod
    def derivatives(self, points: Floats) -> Derivatives: ...

    @abstractmethod
    def scores(self, point: Floats, directions: Floats) -> Floats:
        """Each observation's weighted score along each column of `directions`."""

    @abstractmethod
    def score_spreads(self, point: Floats, directions: Floats) -> Floats:
        """The standard deviations that the model gives those scores, before their weights."""

    @abstractmethod
    def rough_score(self) -> Callable[[Floats], Floats]:
        """The score at each draw to about three digits, at several times the exact one's speed."""

    @abstractmethod
    def series(self, point: Floats) -> Series: ...

    @abstractmethod
    def recession_rows(self) -> Floats:
        """The likelihood never falls along β just when these rows·β are all at least zero."""

    @abstractmethod
    def without(self, separated: Mask) -> tuple[Self, Mask]:
        """The limit as those recession rows·β grow, and the observations that are left in it."""

    @property
    def row_weights(self) -> Floats | None:
        return self.weights

    def observations(self, sample: Sample) -> Sample:
        """A row for each independent observation, with what it carries."""
        return sample

    def start(self) -> Floats:
        """Where the search for the maximum begins."""
        return np.zeros(self.rows.shape[1])

    def warnings(self, sample: Sample, point: Floats, options: Options) -> list[ResultWarning]:
        """Where the data contradict the family's variance, at the fitted point."""
        return []

    def total(self, draws: Floats) -> Floats:
        """The log likelihood at each draw."""
        step = max(1, BLOCK_CELLS // len(self.rows))
        blocks = (draws[start : start + step] for start in range(0, len(draws), step))
        return np.concatenate([self.by_observation(block).sum(axis=1) for block in blocks])

    def turned(self, basis: Floats) -> Self:
        """Over γ, where β = basis·γ."""
        # Products over the rows are quicker with each column in one piece.
        return replace(self, rows=(basis.T @ self.rows.T).T)

    def _weighted(self, by_observation: Floats) -> Floats:
        """Along the last axis."""
        return by_observation if self.weights is None else by_observation * self.weights


def add_regressors(design: Design, outcome: Term, roles: Roles) -> list[Term]:
    regressors = design.add_regressors(roles.regressors)
    refuse_functions_of([outcome], regressors, "The outcome cannot explain itself.")
    return regressors


def orthonormal_rows(
    names: Sequence[str], columns: Sequence[Floats], intercept: bool, n_rows: int
) -> tuple[Floats, Floats]:
    """Rows whose mean square is the identity, and the triangle that makes them the regressors."""
    if not columns:
        return np.ones((n_rows, 1)), np.ones((1, 1))
    factor = Factor.of(names, columns, intercept)
    factor.require_independent()
    upper = factor.upper / math.sqrt(n_rows)
    return np.asfortranarray(factor.combine(invert_upper(upper))), upper
