"""Every warning's code, usual severity and meaning. The manual's table is made from this."""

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
    meaning: str = ""
    """When it is raised, and when its severity differs."""
    remedy: str = ""


WARNING_KINDS = {
    "implausible_input": WarningKind(
        "critical",
        "The input may not be what the request says",
        "The input looks mistaken: it has the wrong units, an unadjusted split, rows out of "
        "order, or a code such as -999 for a gap. It is a `caution` if the input may well be "
        "real, or if a category has only one row.",
        "Check the input that the message names.",
    ),
    "transformed_variable": WarningKind(
        "critical",
        "The prices are for other quantities",
        "The prices are applied to a log, root or power of the output or the input. It is a "
        "`caution` if only a column's name suggests so.",
        "Use the `ratio` model, as the message describes.",
    ),
    "dependent_terms": WarningKind(
        "critical",
        "A column is held fixed while its parts move",
        "A column is a square, cube, root, log, reciprocal or product of others (among the first "
        "100 regressors), but a probit's point, an average effect or the optimal input holds it "
        "fixed while they move. "
        "It is a `caution` if all of them are at their means. In IV, an exogenous regressor "
        "or an instrument is such a function of an endogenous variable.",
        "Replace the column with the expression that the message gives.",
    ),
    "no_interior_maximum": WarningKind(
        "critical",
        "The curve has no maximum",
        "The fitted production curve is not concave, or falls to its plateau.",
        "Don't use the estimate.",
    ),
    "lack_of_fit": WarningKind(
        "critical",
        "The data reject the model's shape",
        "The data reject a quadratic. It is a `caution` if a quartic's optimum is within the "
        "interval, or within 5% of the inputs' range. It is also a `caution` if the data reject a "
        "plateau curve, or if a plateau fits clearly better than the requested curve and has its "
        "optimum outside the interval. Counts out of `trials` get the `caution` if "
        "they vary more than independent trials would, and so do a Poisson regression's "
        "overdispersed counts under classical errors.",
        "Use only the inputs near the optimum, or another curve. Cluster counts by row, or give a "
        "Poisson regression robust errors.",
    ),
    "weak_denominator": WarningKind(
        "critical",
        "The data hardly pin this ratio down",
        "The denominator cannot be told from zero at the confidence level. For a portfolio it is "
        "a `caution`, because the weights then lean toward minimum variance, and under limits it "
        "is an `info`. On a plateau curve, the robust set holds every tested input.",
        "Use the robust set.",
    ),
    "negative_premium": WarningKind(
        "critical",
        "Risk is not rewarded in this sample",
        "The minimum-variance portfolio earns less than the risk-free rate, so weights without "
        "limits lean toward the lowest Sharpe ratio. It is a `caution` if no portfolio has the "
        "highest ratio and the weights have the least variance, or if the result earns less than "
        "the rate.",
        "Set `bounds`.",
    ),
    "weak_instruments": WarningKind(
        "caution",
        "The instruments are weak",
        "The Cragg-Donald F or the effective F is under 10, or the estimated bias is over half a "
        "standard error. With an effective F under 10, a target has no set.",
        "Use the coefficient's robust set, and compare Fuller's estimator. With many instruments, "
        "`robust_set` `clr` gives a shorter set.",
    ),
    "overidentification_rejected": WarningKind(
        "caution",
        "The instruments contradict each other",
        "Sargan's or Hansen's test rejects, or the robust set is empty.",
        "Reconsider the instruments.",
    ),
    "unreliable_interval": WarningKind(
        "caution",
        "The confidence interval may be too short",
        "The robust set, or else the credible interval, is over 1.5 times as long as the Wald "
        "interval (in IV, if exactly identified). It is also raised when a portfolio has many "
        "assets for its periods, errors persist beyond `hac_lags` or the lags pass a quarter of "
        "the periods, robust errors rest on under 15 heavily weighted rows, a binary outcome has "
        "uneven analytic weights, or `means` are very skewed. In IV it is raised when few "
        "clusters bear on a control; that is an `info`, unless the control has two values and so "
        "may be a treatment. It is an `info` too where few events put only a probit's or logit's "
        "credible interval in doubt.",
        "Use the longer interval, or follow the message.",
    ),
    "estimates_disagree": WarningKind(
        "caution",
        "MELO and the plug-in are far apart",
        "MELO and the plug-in are more than one plug-in standard error apart, on the scale on "
        "which the interval is formed, and no other warning explains it. Portfolios with "
        "shrinkage or limits are exempt, because they differ on purpose, and so is a plateau's "
        "estimate while it is within the robust set.",
        "The message says which estimate to trust.",
    ),
    "misleading_signs": WarningKind(
        "caution",
        "The signs turn the ratio's meaning round",
        "A target is a cost-effectiveness ratio, to judge by the "
        "names, and its denominator is probably negative. A saving on a lost effect then looks "
        "like a price for a gained one.",
        "Go by `diagnostics.signs`, or by the net benefit.",
    ),
    "few_clusters": WarningKind(
        "caution",
        "There are too few clusters",
        "There are under 30 clusters, or under 10 of them bear on an estimate, so the standard "
        "errors and sets are too small. With under 4 it is `critical`, except for a portfolio. In "
        "IV only the endogenous regressors and the targets count.",
        "Use `cluster_jackknife` where the message recommends it.",
    ),
    "dynamic_panel_bias": WarningKind(
        "caution",
        "A lagged outcome is biased in a short panel",
        "The outcome's lag stands beside the units' fixed effects in a panel of under 30 periods, "
        "so its coefficient is too low (Nickell's bias).",
        "Use more periods, or take first differences and instrument with the second lag.",
    ),
    "repaired_covariance": WarningKind(
        "caution",
        "The two-way covariance was repaired",
        "A covariance that was clustered on two columns had a negative eigenvalue.",
        "Compare it with clustering on each column alone.",
    ),
    "extrapolation": WarningKind(
        "caution",
        "This goes beyond the data",
        "An optimum, a turning point, a point of `at` or a value of `between` is outside the "
        "data, or an optimal input is below zero. On a plateau curve, the optimum or the knee may "
        "lie beyond the inputs or below the second one; it is `critical` if the best fit has no "
        "plateau and the estimate is outside the robust set.",
        "Use the answer only if you trust the model's shape there.",
    ),
    "separation": WarningKind(
        "caution",
        "The outcome is predicted perfectly",
        "The regressors predict a binary outcome or a choice perfectly, so the answer rests on the "
        "prior, and the plug-in and the robust set may be `null`. It is `critical` if only the "
        "prior keeps a `ratio` target finite. A Poisson regression drops the zeros that it "
        "predicts perfectly, which is an `info` if they are whole levels of an absorbed effect.",
        "Add data, merge levels, or leave out the regressor that separates the outcomes.",
    ),
    "tail_weighted": WarningKind(
        "caution",
        "The estimate rests on unlikely parameter values",
        "The tail weight is under 0.4, so the estimate rests on a small part of the posterior. It "
        "is `critical` if the estimate is outside its own credible interval.",
        "Use the probability or the credible interval.",
    ),
    "high_mc_error": WarningKind(
        "caution",
        "The sampler needs more draws",
        "The Monte Carlo error is over 10% of the standard error, the standard error itself is "
        "that noisy, R-hat is over 1.05, or the draws are few or unevenly weighted. It is "
        "`critical` if they are worth under 100 independent draws.",
        "Follow the message, which gives a number of draws or another method.",
    ),
    "backtest_ruin": WarningKind(
        "caution",
        "A strategy lost everything in the backtest",
        "A strategy in the backtest lost all that it had. It is an `info` if that strategy was "
        "not MELO's.",
        "Limit the leverage.",
    ),
    "look_ahead": WarningKind(
        "caution",
        "The backtest knows the future",
        "A backtest applies today's `black_litterman` market weights and views to past windows.",
        "Don't take the backtest as a test of the views.",
    ),
    "undefined_draws": WarningKind(
        "caution",
        "Some draws were left out",
        "A `ratio` target is undefined on up to 5% of the draws, which were left out.",
        "Check the expression.",
    ),
    "limit_conflict": WarningKind(
        "caution",
        "A limit had to give way",
        "An account cannot meet the limits, or invest or raise its cash, within `max_turnover`. "
        "It is traded with the least turnover that does; in a backtest this is an `info`. It is "
        "also raised when a locked holding, a withdrawal or rounding to lots breaks a limit, "
        "and when a profile's `target_weights` do.",
        "Accept the trades, or relax the limits.",
    ),
    "volatility_below_target": WarningKind(
        "caution",
        "A profile cannot reach its target volatility",
        "No efficient portfolio within a profile's limits is as volatile as its target, so it "
        "holds the most volatile one.",
        "Lower the target or the cash, or relax the limits.",
    ),
    "volatility_above_target": WarningKind(
        "caution",
        "A profile is riskier than its target",
        "A profile's cross-validated volatility is over its target by more than a quarter, and by "
        "more than two of its own standard errors.",
        "Expect the higher figure. Send a longer history, tighten `bounds`, or set `shrinkage`.",
    ),
    "volatility_not_validated": WarningKind(
        "caution",
        "A profile's volatility could not be cross-validated",
        "A profile has a target volatility, but its weights cannot be estimated without each tenth "
        "of the periods.",
        "Send a longer history, or set `shrinkage`.",
    ),
    "cash_not_invested": WarningKind(
        "caution",
        "Some cash could not be invested",
        "The limits and an account's restrictions leave no room for some of its cash.",
        "Relax the limits or the restrictions.",
    ),
    "accounts_failed": WarningKind(
        "caution",
        "Some accounts have no trades",
        "Some accounts could not be traded, and `account_errors` is `report`. The others have "
        "their trades.",
        "Read the `error` of each account.",
    ),
    "undefined_plug_in": WarningKind(
        "info",
        "There is no plug-in estimate",
        "A `ratio` target is undefined at the estimates, a probit's plug-in odds overflow, or a "
        "backtest has a window in which no portfolio has the highest Sharpe ratio.",
        "Use the MELO estimate. For a target, check the expression.",
    ),
    "unchecked_history": WarningKind(
        "info",
        "An excluded asset is in the equal weights",
        "The equal weights of a backtest hold an asset that the limits exclude, and whose history "
        "was therefore not checked.",
        "Leave the asset out if the equal weights should not hold it.",
    ),
    "terms_dropped": WarningKind(
        "info",
        "Some redundant dummies were left out",
        "Some dummies were exact linear functions of other columns, and were left out. It is a "
        "`caution` if a target is measured from a base level that you might not expect.",
        "Read which level became the base.",
    ),
    "levels_not_compared": WarningKind(
        "info",
        "An average effect compares only the levels 0 and 1",
        "A categorical column has other levels too, and the effect has no `between`.",
        "Add an effect with `between` for each level that you want.",
    ),
    "dates_aligned": WarningKind(
        "info",
        "Prices from several time zones were matched by date",
        "The assets have daily or slower bars, each stamped with its own time of day. They were "
        "matched by date.",
        "Nothing is needed. Plain dates avoid the warning.",
    ),
    "rows_dropped": WarningKind(
        "info",
        "Some rows were left out",
        "Rows were left out because they had a gap, only supplied lags, or were alone in a fixed "
        "effect. It is graver if the loss may change the answer, as when a portfolio loses its "
        "newest rows.",
        "Check the result's `sample`.",
    ),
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
