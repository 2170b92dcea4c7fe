"""What an estimation returns. No field is ever NaN or infinite; what doesn't exist is None."""

from dataclasses import dataclass, field
from typing import Any, Literal

from melo_engine.common.options import Method, StandardErrors
from melo_engine.results.added import ADDED
from melo_engine.results.display import ShownTable, as_html, as_text
from melo_engine.results.summary import Backend, as_frame, as_plain_data, estimate_columns
from melo_engine.results.used_sample import UsedSample
from melo_engine.results.warning_codes import ResultWarning

Interval = tuple[float, float]
ConfidenceSet = list[tuple[float | None, float | None]]


@dataclass(slots=True)
class PlugIn:
    """The usual estimate: one estimate divided by another."""

    estimate: float
    """The ratio at the estimated parameters."""
    std_error: float
    """Its delta-method standard error."""


@dataclass(slots=True)
class Estimate:
    """One estimated quantity."""

    name: str
    """What is estimated."""
    estimate: float
    """The MELO estimate."""
    std_error: float
    """Its frequentist standard error."""
    confidence_interval: Interval
    """The Wald interval, kept within the estimate's range. With a weak denominator it covers too
    rarely; use the robust set. On a plateau curve it is the span of that set."""
    robust_confidence_set: ConfidenceSet | None
    """Intervals that hold their level however weak the denominator. A null end is unbounded,
    and an empty list is the empty set. Null where the model has none."""
    credible_interval: Interval | None
    """Posterior quantiles of the ratio, from the sampler or a plateau curve's quadrature."""
    mc_error: float | None
    """The sampler's standard deviation of `estimate` over seeds."""
    plug_in: PlugIn | None
    """The plug-in estimate. Null, with a warning, where it doesn't exist."""
    equation: str | None = None
    """The equation that an IV coefficient belongs to."""
    at: dict[str, float | str] | None = None
    """The point at which a probit quantity is taken."""


@dataclass(slots=True)
class Coefficient:
    """A parameter of the underlying model."""

    name: str
    """The regressor or parameter."""
    estimate: float
    """Its estimate."""
    std_error: float
    """Its standard error, of the requested kind."""


@dataclass(slots=True)
class HypothesisTest:
    """A test statistic with its null distribution."""

    name: str
    """Which test this is."""
    statistic: float
    """The statistic."""
    distribution: str
    """Its distribution under the null, such as `F(1, 62)`."""
    p_value: float
    """The probability of a larger statistic under the null."""


@dataclass(slots=True)
class UsedTrading:
    """The request's `trading`, with its defaults filled in."""

    cost: float | dict[str, float]
    """A fraction of the value traded."""
    max_turnover: float | None
    """Null for no limit."""
    risk_aversion: float
    """The higher it is, the closer the trades go to the target."""
    holding_periods: float | None
    """The periods over which a trade must repay its cost. Null where there is no cost, and nothing
    says how long a period is."""


@dataclass(slots=True, kw_only=True)
class UsedSettings:
    """What the estimation used."""

    version: str
    """The version of the estimator."""
    standard_errors: StandardErrors
    """The kind of standard error."""
    confidence_level: float
    """The level of every interval and set."""
    prior: str
    """The prior, in words."""
    seed: int | None
    """The sampler's seed."""
    draws: int | None
    """The number of posterior draws."""
    algorithm: Literal["direct", "importance", "gibbs", "hamiltonian", "supplied"] | None
    """Where the draws came from."""
    burn_in: int | None
    """Iterations that each Markov chain discarded."""
    hac_lags: int | None = field(default=None, metadata=ADDED)
    """The lags of Newey–West standard errors."""
    likelihood: Literal["exact", "expansion"] | None = field(default=None, metadata=ADDED)
    """What the draws used, if a likelihood: the exact one, or its checked expansion."""
    trading: UsedTrading | None = field(default=None, metadata=ADDED)
    """The rule of a portfolio's trades, where it has accounts or a backtest."""


@dataclass(kw_only=True)
class Result:
    """The fields that every model's result has."""

    model: str
    """The model."""
    method: Method
    """How the estimates were computed."""
    n_obs: int | None
    """Rows or periods used. Null where no data was sent."""
    warnings: list[ResultWarning]
    """Read these first. Clean, well-identified data has none."""
    estimates: list[Estimate]
    """The estimates."""
    covariance: list[list[float]] | None
    """The covariance of `estimates`, in their order, when `include_covariance` is set."""
    settings: UsedSettings
    """The prior, the sampler's settings and the version."""
    sample: UsedSample | None = field(default=None, metadata=ADDED)
    """The rows that were read, used and dropped. Null where no rows of data were sent, and in a
    job that an earlier release queued."""

    def summary(self) -> str:
        """The estimates as a table, then the warnings: what `print` and the command line show."""
        return as_text(self._tables(), self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """What the HTTP API answers, as dicts and lists."""
        document: dict[str, Any] = as_plain_data(self)
        return document

    def to_frame(self, backend: Backend | None = None) -> Any:
        """A row for each estimate, in the first of pandas, polars and pyarrow that is installed."""
        return as_frame(list(map(_row, self.estimates)), backend)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._tables(), self.warnings)

    def _tables(self) -> list[ShownTable]:
        columns = estimate_columns(self.estimates, self.settings.confidence_level)
        return [ShownTable(_title(self), columns, self.sample.sentence() if self.sample else "")]


def _title(result: Result) -> str:
    facts = [result.model, result.method]
    if result.n_obs is not None:
        facts.append(f"{result.n_obs:,} observations")
    if result.settings.draws:
        facts.append(f"{result.settings.draws:,} draws")
    return ", ".join([*facts, f"{result.settings.standard_errors} standard errors"])


def _row(entry: Estimate) -> dict[str, Any]:
    row: dict[str, Any] = {} if entry.equation is None else {"equation": entry.equation}
    row["name"] = entry.name
    row |= {f"at_{name}": value for name, value in (entry.at or {}).items()}
    row |= {"estimate": entry.estimate, "std_error": entry.std_error}
    row["lower"], row["upper"] = entry.confidence_interval
    if entry.robust_confidence_set is not None:
        row["robust_confidence_set"] = as_plain_data(entry.robust_confidence_set)
    if entry.credible_interval:
        row["credible_lower"], row["credible_upper"] = entry.credible_interval
        row["mc_error"] = entry.mc_error
    if entry.plug_in:
        row["plug_in"], row["plug_in_std_error"] = entry.plug_in.estimate, entry.plug_in.std_error
    return row
