"""A model offers a model-based formula and each row's influence; the kind selects between them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

import numpy as np
from scipy import sparse

from melo_engine.common.options import Options
from melo_engine.data.sample import FREQUENCY, Sample
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.products import Product, Scaled, Scattered, all_formed, side_by_side
from melo_engine.numerics.work import factoring
from melo_engine.results.warning_codes import ResultWarning, Severity

Value = TypeVar("Value")


class Covariance(ABC):
    def __init__(self, sample: Sample, options: Options) -> None:
        self.n_rows, self.n_obs = sample.n_rows, sample.n_obs

    @staticmethod
    def with_defaults(options: Options, sample: Sample) -> Options:
        """With the defaults that depend on the sample. It refuses a sample beyond its limits."""
        return options

    @staticmethod
    @abstractmethod
    def work(n_rows: int, n_columns: int) -> float:
        """Rough seconds for the rows' influences on so many estimates."""

    @staticmethod
    def setup_work(sample: Sample) -> float:
        """Rough seconds for what it computes once, however many estimates there are."""
        return 0.0

    @abstractmethod
    def select(
        self, model_based: Callable[[], Value], sandwich: Callable[[Sandwich], Value]
    ) -> Value:
        """The model-based form of a statistic or its sandwich form, whichever this kind uses."""

    def root(
        self,
        model_based: Callable[[], Floats],
        influence: Callable[[], Floats],
        n_coefficients: float = 1,
    ) -> Floats:
        """A root of the estimates' covariance. `influence` has the shape (rows, estimates),
        and a row's is that of all the observations that it stands for."""
        return self.select(model_based, lambda kind: kind.root_of(influence(), n_coefficients))

    def degrees(self, residual: float) -> float:
        """The degrees of freedom of t and F statistics."""
        return residual

    def nests(self, levels: Floats) -> bool:
        """Whether each level of a fixed effect lies within one cluster."""
        return False

    def score_residuals(self, basis: Floats, residuals: Floats) -> Floats:
        """For least squares on an orthonormal `basis`: the residuals of the rows' influences."""
        return residuals

    def mean_inflation(self, shares: Floats, groups: Integers) -> Floats | float:
        """The same for groups' means, as a factor. `shares` are the rows' weights in them."""
        return 1.0

    def least_squares_warnings(
        self, names: Sequence[str], row_weights: Callable[[], Floats | Product]
    ) -> list[ResultWarning]:
        """`warnings`, with the jackknife as a remedy: for least squares, plain or reweighted."""
        return self.warnings(names, row_weights)

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        """`row_weights` gives each row's weight in each named estimate, (rows, estimates)."""
        return []


class Classical(Covariance):
    """The model's own variance holds."""

    @staticmethod
    def work(n_rows: int, n_columns: int) -> float:
        return 0.0

    def select(
        self, model_based: Callable[[], Value], sandwich: Callable[[Sandwich], Value]
    ) -> Value:
        return model_based()


class Sandwich(Covariance):
    """The variance of the rows' influences (the infinitesimal jackknife)."""

    is_linear: ClassVar[bool] = True
    """Whether the root of a linear map of the influences is that map of their root. If so, a model
    may sum its scores first, and stack roots that it took one at a time."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self.frequencies = sample.carried.get(FREQUENCY)

    @staticmethod
    def work(n_rows: int, n_columns: int) -> float:
        return 2.5 * factoring(n_rows, n_columns)

    def select(
        self, model_based: Callable[[], Value], sandwich: Callable[[Sandwich], Value]
    ) -> Value:
        return sandwich(self)

    @property
    @abstractmethod
    def n_groups(self) -> int:
        """How many independent pieces the rows fall into."""

    @abstractmethod
    def sum_within(self, rows: Floats) -> Floats:
        """Sums of the rows whose cross-product is the long-run one, with no small-sample factor."""

    def root_of(self, influence: Floats, n_coefficients: float = 1) -> Floats:
        """The small-sample factor is Stata's, G/(G−1)·(N−1)/(N−k), which is HC1 when G = N."""
        return self._corrected(self.centred_sums(influence), n_coefficients)

    def root_of_scores(self, scores: Floats, n_coefficients: float = 1) -> Floats:
        """`root_of` influences along orthonormal axes that the regressors' order happens to fix."""
        return self.root_of(scores, n_coefficients)

    def root_of_parts(
        self, parts: Sequence[Scaled], scattered: Sequence[Scattered], n_coefficients: float
    ) -> Floats:
        """`root_of` all these side by side. With `scattered`, the root's columns are in
        coordinates of its own, so it says nothing of a covariance with another root."""
        return self._corrected(self._sums_of_parts(parts, scattered), n_coefficients)

    def _sums_of_parts(self, parts: Sequence[Scaled], scattered: Sequence[Scattered]) -> Floats:
        dense = side_by_side(parts)
        if not scattered:
            return self.centred_sums(dense)
        return self._with_sparse(dense, all_formed(scattered))

    def _with_sparse(self, dense: Floats, wide: sparse.csr_array) -> Floats:
        return self.centred_sums(np.hstack([dense, wide.toarray()]))

    def _corrected(self, root: Floats, n_coefficients: float) -> Floats:
        factor = (
            self.n_groups / (self.n_groups - 1) * (self.n_obs - 1) / (self.n_obs - n_coefficients)
        )
        root *= np.sqrt(factor)
        return root.T

    def centred_sums(self, influence: Floats) -> Floats:
        """Of the influences less each observation's share of their total."""
        mean = influence.sum(axis=0) / self.n_obs
        shares = mean if self.frequencies is None else np.outer(self.frequencies, mean)
        return self.sum_within(influence - shares)
