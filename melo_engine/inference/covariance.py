"""The kinds of standard error. A model offers its own formula and each row's influence; the kind
takes what it needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options, StandardErrors
from melo_engine.data.sample import CLUSTER, Sample
from melo_engine.inference.few_clusters import few_clusters
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.work import factoring
from melo_engine.results.warning_codes import ResultWarning, Severity

Value = TypeVar("Value")


class Covariance(ABC):
    def __init__(self, sample: Sample, options: Options) -> None:
        self.n_rows = sample.n_rows

    @staticmethod
    @abstractmethod
    def work(n_rows: int, n_columns: int) -> float:
        """Rough seconds for the rows' influences on so many estimates."""

    @abstractmethod
    def either(
        self, by_model: Callable[[], Value], by_rows: "Callable[[Sandwich], Value]"
    ) -> Value:
        """For what has one derivation under the model's own variance, and one without it."""

    def root(
        self,
        by_model: Callable[[], Floats],
        influence: Callable[[], Floats],
        n_coefficients: float = 1,
    ) -> Floats:
        """A root of the estimates' covariance. `influence` has the shape (rows, estimates)."""
        return self.either(by_model, lambda sandwich: sandwich.root_of(influence(), n_coefficients))

    def degrees(self, residual: float) -> float:
        """The degrees of freedom of t and F statistics."""
        return residual

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats],
        gravest: Severity = "critical",
    ) -> list[ResultWarning]:
        """`row_weights` gives each row's weight in each named estimate, (rows, estimates)."""
        return []


class Classical(Covariance):
    """The model's own variance holds."""

    @staticmethod
    def work(n_rows: int, n_columns: int) -> float:
        return 0.0

    def either(
        self, by_model: Callable[[], Value], by_rows: "Callable[[Sandwich], Value]"
    ) -> Value:
        return by_model()


class Sandwich(Covariance):
    """The variance of the rows' influences (the infinitesimal jackknife)."""

    @staticmethod
    def work(n_rows: int, n_columns: int) -> float:
        return 4 * factoring(n_rows, n_columns)

    def either(
        self, by_model: Callable[[], Value], by_rows: "Callable[[Sandwich], Value]"
    ) -> Value:
        return by_rows(self)

    @property
    @abstractmethod
    def n_groups(self) -> int:
        """How many independent pieces the rows fall into."""

    @abstractmethod
    def sum_within(self, rows: Floats) -> Floats:
        """Sums of the rows whose cross-product is the long-run one, with no small-sample factor."""

    def root_of(self, influence: Floats, n_coefficients: float = 1) -> Floats:
        """The small-sample factor is Stata's, G/(G−1)·(N−1)/(N−k), which is HC1 when G = N."""
        sums = self.sum_within(influence)
        factor = self.n_groups / (self.n_groups - 1)
        factor *= (self.n_rows - 1) / (self.n_rows - n_coefficients)
        root: Floats = sums - sums.mean(axis=0)
        root *= np.sqrt(factor)
        return root.T


class Robust(Sandwich):
    """Rows are independent, with any variances."""

    @property
    def n_groups(self) -> int:
        return self.n_rows

    def sum_within(self, rows: Floats) -> Floats:
        return rows


class Clustered(Sandwich):
    """Clusters are independent, with any dependence within."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        distinct, codes = np.unique(sample.carried[CLUSTER], return_inverse=True)
        if len(distinct) < 2:
            raise InputError(
                "one_cluster",
                "All rows are in one cluster, which leaves no variation to measure. "
                "Cluster on another column, or use standard_errors 'robust'.",
            )
        self._membership = sparse.csr_array((np.ones(self.n_rows), (codes, np.arange(self.n_rows))))

    @property
    def n_groups(self) -> int:
        return int(self._membership.shape[0])

    def sum_within(self, rows: Floats) -> Floats:
        return np.asarray(self._membership @ rows)

    def degrees(self, residual: float) -> float:
        return self.n_groups - 1

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats],
        gravest: Severity = "critical",
    ) -> list[ResultWarning]:
        weights = row_weights()
        leverages = self.sum_within((weights / np.abs(weights).max(axis=0)) ** 2)
        return few_clusters(names, leverages, gravest)


COVARIANCES: dict[StandardErrors, type[Covariance]] = {
    "classical": Classical,
    "robust": Robust,
    "cluster": Clustered,
}


NO_ROWS = Classical(Sample(), Options())
"""For parameters that come with their own covariance."""


def covariance_of(sample: Sample, options: Options) -> Covariance:
    return COVARIANCES[options.standard_errors](sample, options)


def covariance_work(n_rows: int, n_columns: int, options: Options) -> float:
    return COVARIANCES[options.standard_errors].work(n_rows, n_columns)


def needs_rows(options: Options) -> bool:
    return issubclass(COVARIANCES[options.standard_errors], Sandwich)
