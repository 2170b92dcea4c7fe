"""Every warning's code, usual severity and title."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

from melo_engine.results.added import ADDED

Severity = Literal["critical", "caution", "info"]
SEVERITIES: tuple[Severity, ...] = ("critical", "caution", "info")


class WarningKind(NamedTuple):
    severity: Severity
    """What it has unless the check that raises it judges the case milder or graver."""
    title: str


WARNING_KINDS = {
    "implausible_input": WarningKind("critical", "The input may not be what the request says"),
    "transformed_variable": WarningKind("critical", "The prices are for other quantities"),
    "dependent_terms": WarningKind("critical", "A column is held fixed while its parts move"),
    "no_interior_maximum": WarningKind("critical", "The curve has no maximum"),
    "lack_of_fit": WarningKind("critical", "The data reject the model's shape"),
    "weak_denominator": WarningKind("critical", "The data hardly pin this ratio down"),
    "negative_premium": WarningKind("critical", "Risk is not rewarded in this sample"),
    "weak_instruments": WarningKind("caution", "The instruments are weak"),
    "overidentification_rejected": WarningKind("caution", "The instruments contradict each other"),
    "unreliable_interval": WarningKind("caution", "The confidence interval may be too short"),
    "estimates_disagree": WarningKind("caution", "MELO and the plug-in are far apart"),
    "few_clusters": WarningKind("caution", "There are too few clusters"),
    "dynamic_panel_bias": WarningKind("caution", "A lagged outcome is biased in a short panel"),
    "repaired_covariance": WarningKind("caution", "The two-way covariance was repaired"),
    "extrapolation": WarningKind("caution", "This goes beyond the data"),
    "separation": WarningKind("caution", "The outcome is predicted perfectly"),
    "tail_weighted": WarningKind("caution", "The estimate rests on unlikely parameter values"),
    "high_mc_error": WarningKind("caution", "The sampler needs more draws"),
    "backtest_ruin": WarningKind("caution", "A strategy lost everything in the backtest"),
    "undefined_draws": WarningKind("caution", "Some draws were left out"),
    "limit_conflict": WarningKind("caution", "A limit had to give way"),
    "cash_not_invested": WarningKind("caution", "Some cash could not be invested"),
    "accounts_failed": WarningKind("caution", "Some accounts have no trades"),
    "undefined_plug_in": WarningKind("info", "There is no plug-in estimate"),
    "unchecked_history": WarningKind("info", "An excluded asset is in the equal weights"),
    "terms_dropped": WarningKind("info", "Some redundant dummies were left out"),
    "dates_aligned": WarningKind("info", "Prices from several time zones were matched by date"),
    "rows_dropped": WarningKind("info", "Some rows were left out"),
}


def kind_of(code: str) -> WarningKind:
    """A code from a later release is taken to be critical."""
    return WARNING_KINDS.get(code) or WarningKind("critical", code.replace("_", " ").capitalize())


def _usual() -> Severity:
    """Stands for the code's usual severity, which a default cannot name."""
    return cast(Severity, None)


@dataclass(slots=True)
class ResultWarning:
    """A reason not to take the numbers at face value."""

    code: str
    """Stable, for programs. A later release may add codes."""
    message: str
    """What is wrong and what to do, for people."""
    severity: Severity = field(default_factory=_usual, metadata=ADDED)
    """`critical`: don't act on the estimate. `caution`: the estimate is usable, but its interval
    or an assumption is in doubt. `info`: for the record. Absent only in a job that ended under
    version 0.1."""

    def __post_init__(self) -> None:
        self.severity = self.severity or kind_of(self.code).severity

    @property
    def title(self) -> str:
        return kind_of(self.code).title


def gravest_first(warnings: Iterable[ResultWarning]) -> list[ResultWarning]:
    return sorted(warnings, key=lambda warning: SEVERITIES.index(warning.severity))
