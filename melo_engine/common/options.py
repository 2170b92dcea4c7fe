"""The choices that every model shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal

from numpy.typing import ArrayLike

from melo_engine.common.checks import check_in_place
from melo_engine.common.errors import InputError
from melo_engine.common.fields import (
    PYTHON_ONLY,
    AsJson,
    Range,
    declarations,
)

Method = Literal["analytic", "sampler"]
StandardErrors = Literal[
    "classical", "robust", "cluster", "cluster_jackknife", "hac", "driscoll_kraay"
]
Algorithm = Literal["importance", "gibbs"]
Progress = Callable[[float], None]

CLUSTER_KINDS = ("cluster", "cluster_jackknife")
PERIOD_KINDS = ("hac", "driscoll_kraay")
DEFAULT_SEED = 0
FEWEST_DRAWS = 10


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to estimate, in any model. In Python, the default `method` is the closed form, if any."""

    method: Method | None = None
    """`sampler` by default in the queue; `analytic`, the closed form, on `/estimate/sync`."""
    confidence_level: Annotated[float, Range(gt=0, le=0.999999999)] = 0.95
    """The level of every interval and set."""
    standard_errors: StandardErrors = "classical"
    """`robust` allows unequal variances; `cluster` also allows dependence within clusters, and
    `hac` (Newey–West) between nearby periods. `driscoll_kraay` also allows it between a panel's
    units. `cluster_jackknife` (CRV3) suits few or uneven clusters, in linear or Poisson models."""
    clusters: Annotated[ArrayLike | None, PYTHON_ONLY] = None
    """One label a row, for clustered standard errors where no `cluster` column is named."""
    hac_lags: Annotated[int, Range(ge=0, le=10**9)] | None = None
    """With `standard_errors` `hac` or `driscoll_kraay`. By default ⌊4·(T/100)^(2/9)⌋, for T
    periods."""
    include_covariance: bool = False
    """Adds the estimates' covariance matrix to the result."""
    draws: Annotated[int, Range(ge=FEWEST_DRAWS, le=10**12)] | None = None
    """The number of posterior draws. The default suits the algorithm."""
    seed: Annotated[int, AsJson(Annotated[int, Range(ge=0, le=2**64)] | None)] = DEFAULT_SEED
    """Fixed by default, so that equal requests get equal results."""
    algorithm: Algorithm | None = None
    """For a regression that is not linear; `gibbs` is for a probit only. By default `importance`,
    and Hamiltonian chains if its weights degenerate."""
    burn_in: Annotated[int, Range(ge=0, le=10**12)] | None = None
    """The iterations that each Markov chain discards."""
    progress: Annotated[Progress | None, PYTHON_ONLY] = None
    """Called with 0 once the input has passed its checks, then after each batch of draws.
    Raise from it to stop."""

    def __post_init__(self) -> None:
        check_in_place(self)
        if self.hac_lags is not None and not self.uses_periods:
            raise InputError(
                "invalid_request",
                "`hac_lags` goes with `standard_errors` 'hac' or 'driscoll_kraay'.",
            )
        if self.clusters is not None and not self.uses_clusters:
            raise InputError(
                "invalid_request", "`standard_errors` 'cluster' and `clusters` go together."
            )

    @property
    def uses_clusters(self) -> bool:
        return self.standard_errors in CLUSTER_KINDS

    @property
    def uses_periods(self) -> bool:
        return self.standard_errors in PERIOD_KINDS

    def report(self, fraction: float) -> None:
        if self.progress is not None:
            self.progress(fraction)

    def in_stages(self, costs: Sequence[float]) -> "list[Options]":
        """A copy for each stage of the work, whose progress counts for its share of the whole."""

        if self.progress is None:
            return [self] * len(costs)

        def report(before: float, cost: float, fraction: float) -> None:
            self.report(min((before + cost * fraction) / sum(costs), 1.0))

        return [
            replace(self, progress=partial(report, sum(costs[:stage]), cost))
            for stage, cost in enumerate(costs)
        ]

    def require_sampler(self, subject: str) -> None:
        if self.method == "analytic":
            raise InputError(
                "no_closed_form", f"{subject} has no closed form. Use method 'sampler'."
            )


SAMPLER_OPTIONS = ("draws", "seed", "algorithm", "burn_in")
"""A request has these inside `sampler`, and the others at its top level."""
GENERAL_OPTIONS = tuple(name for name in declarations(Options) if name not in SAMPLER_OPTIONS)
