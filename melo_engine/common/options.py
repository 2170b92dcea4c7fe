"""The choices that every model shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

from numpy.typing import ArrayLike

from melo_engine.common.errors import InputError

Method = Literal["analytic", "sampler"]
StandardErrors = Literal["classical", "robust", "cluster", "hac", "driscoll_kraay"]
Algorithm = Literal["importance", "gibbs"]
Progress = Callable[[float], None]

STANDARD_ERRORS = get_args(StandardErrors)
PERIOD_KINDS = ("hac", "driscoll_kraay")
DEFAULT_SEED = 0
FEWEST_DRAWS = 10


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to estimate, in any model."""

    method: Method | None = None
    """By default the closed form, where there is one."""
    confidence_level: float = 0.95
    standard_errors: StandardErrors = "classical"
    clusters: ArrayLike | None = None
    """One label a row, for clustered standard errors where no `cluster` column is named."""
    hac_lags: int | None = None
    """For Newey–West and Driscoll–Kraay errors. By default ⌊4·(T/100)^(2/9)⌋, for T periods."""
    include_covariance: bool = False
    draws: int | None = None
    seed: int = DEFAULT_SEED
    algorithm: Algorithm | None = None
    """For binary outcomes. By default importance sampling, and Gibbs if its weights degenerate."""
    burn_in: int | None = None
    """Iterations that each Gibbs chain discards."""
    progress: Progress | None = None
    """Called with 0 once the input has passed its checks, then after each batch of draws.
    Raise from it to stop."""

    def __post_init__(self) -> None:
        rules = [
            (self.method in (None, "analytic", "sampler"), "method is 'analytic' or 'sampler'"),
            (
                self.algorithm in (None, "importance", "gibbs"),
                "algorithm is 'importance' or 'gibbs'",
            ),
            (
                self.standard_errors in STANDARD_ERRORS,
                f"standard_errors is one of {STANDARD_ERRORS}",
            ),
            (
                self.hac_lags is None or (self.uses_periods and self.hac_lags >= 0),
                "hac_lags goes with standard_errors 'hac' or 'driscoll_kraay', and is not negative",
            ),
            (0 < self.confidence_level < 1, "confidence_level lies between 0 and 1"),
            (self.draws is None or self.draws >= FEWEST_DRAWS, f"draws is at least {FEWEST_DRAWS}"),
            (self.burn_in is None or self.burn_in >= 0, "burn_in is not negative"),
            (
                self.clusters is None or self.standard_errors == "cluster",
                "standard_errors='cluster' and clusters go together",
            ),
        ]
        for holds, rule in rules:
            if not holds:
                raise InputError("invalid_request", f"Invalid options: {rule}.")

    @property
    def uses_periods(self) -> bool:
        return self.standard_errors in PERIOD_KINDS

    def report(self, fraction: float) -> None:
        if self.progress is not None:
            self.progress(fraction)

    def in_stages(self, costs: Sequence[float]) -> "list[Options]":
        """A copy for each stage of the work, whose progress counts for its share of the whole."""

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
