"""What the probit model asks for, and the function that Python callers use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from melo_engine.common.fields import Name, Names
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.design.counterfactuals import AverageEffect, add_comparisons
from melo_engine.data.design.trials import add_outcome, with_trials
from melo_engine.data.sample import Label, Quotas, Sample
from melo_engine.data.table import Table
from melo_engine.data.terms import refuse_functions_of
from melo_engine.inference.covariance import needs_rows
from melo_engine.models.library import Keywords, estimate, read_data
from melo_engine.models.probit.estimate import estimate_odds
from melo_engine.models.probit.points import n_far_points, resolve_points
from melo_engine.models.probit.redundant_points import without_redundant_dummies
from melo_engine.models.probit.result import ProbitResult
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import Work
from melo_engine.posterior.families.probit import ProbitLikelihood
from melo_engine.posterior.likelihood.fit import LikelihoodFit, fit_likelihood
from melo_engine.posterior.likelihood.prior import NormalPrior
from melo_engine.posterior.likelihood.work import likelihood_work
from melo_engine.targets.work import with_effects


@dataclass(frozen=True, kw_only=True)
class Probit(Specification[LikelihoodFit, ProbitResult]):
    outcome: Name
    """The column of 0 and 1, of true and false, or of two labels with `event`. With `trials`,
    the count of events."""
    regressors: Names
    """Columns, or expressions over them such as `log(income)` and `age^2`."""
    at: Sequence[Mapping[str, Label]] = ()
    """Points, each `{regressor: value}`; what is left out is at its mean. A column's value carries
    into the expressions that use it, and a categorical column takes a label."""
    event: Label | None = None
    """The outcome's label that counts as 1."""
    trials: Name | None = None
    """For counts such as 9 dead of 20: the column that the outcome is out of, an expression such
    as `dead + alive`, or one number for all rows, written as text."""
    prior: NormalPrior | None = None
    """By default vague, whatever the units; weakly informative under separation."""
    intercept: bool = True
    """Whether the model has an intercept."""
    average_effects: Sequence[AverageEffect] = ()
    """Average slopes, differences or ratios of the probability, which follow the points."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse("absorb", ProbitLikelihood.NO_ABSORB)

    @property
    def needs_sampler(self) -> bool:
        return True

    def sampled_part(self, fit: LikelihoodFit) -> str:
        return "A probit's posterior"

    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
        quotas.enforce("max_points", len(self.at), "points in `at`")
        design = Design(self, table, quotas)
        outcome = add_outcome(design, self.outcome, self.event, self.trials)
        regressors = design.add_regressors(self.regressors)
        refuse_functions_of([outcome], regressors, "The outcome cannot explain itself.")
        sample = with_trials(design.build(self.intercept), self.outcome, self.trials, design)
        add_comparisons(sample, self.average_effects, self.regressors, design, quotas)
        if needs_rows(options):
            # Each estimate keeps its derivative with respect to each row.
            count = 2 * len(self.at) + len(sample.comparisons)
            quotas.enforce("max_cells", count * sample.n_rows, "estimates times rows")
        at = [{str(name): value for name, value in point.items()} for point in self.at]
        sample.points = resolve_points(at or [{}], regressors, design, sample)
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        estimates = 2 * len(sample.points)
        work = likelihood_work(
            ProbitLikelihood,
            sample,
            self.outcome,
            3 * estimates,
            estimates,
            options,
            n_far_points(sample),
        )
        if not sample.comparisons:
            return work
        # The effects have draws of their own.
        return with_effects(Work(work.checks, 2 * work.rest), sample, options, is_linear=False)

    def fit(self, sample: Sample, options: Options) -> LikelihoodFit:
        regressors = sample.expand(self.regressors)
        return fit_likelihood(
            ProbitLikelihood, sample, self.outcome, regressors, self.intercept, options, self.prior
        )

    def without_redundant(self, sample: Sample) -> Sample | None:
        return without_redundant_dummies(sample, self.regressors, self.at, self.intercept)

    def estimate(self, fit: LikelihoodFit, sample: Sample, options: Options) -> ProbitResult:
        return estimate_odds(fit, sample, sample.expand(self.regressors), self.intercept, options)


def estimate_probit(
    data: Any,
    *,
    outcome: str,
    regressors: Sequence[str],
    at: Sequence[Mapping[str, Label]] = (),
    event: Label | None = None,
    trials: str | int | None = None,
    average_effects: Sequence[AverageEffect | Mapping[str, Any]] = (),
    prior: NormalPrior | Mapping[str, Any] | None = None,
    intercept: bool = True,
    options: Options | None = None,
    **keywords: Unpack[Keywords],
) -> ProbitResult:
    """The odds, then the probability, of an event at each of some points.

    With p = Φ(x′β), and means taken over the posterior of β:

        odds = E[p·(1 − p)] / E[(1 − p)²]          probability = E[p]

    The plug-in is maximum likelihood, and the robust set is the profile likelihood's.

    Args:
        data: A pandas, polars or Arrow frame, or a dict of columns.
        outcome: The column of 0 and 1, of true and false, or of two labels with `event`.
        regressors: or expressions over them such as `log(income)` and `age^2`.
        at: Points, each `{column: value}`. A column that a point leaves out is at its mean.
        event: The outcome's label that counts as 1.
        trials: For counts: the column, expression or number that the outcome is out of.
        average_effects: Of some variables on the probability. Their estimates follow the points'.
        prior: By default vague, whatever the units; weakly informative under separation.
        intercept: Whether the model has an intercept.
        options: The kind of standard error and the sampler's settings.
        **keywords: `categorical`, `missing`, `cluster` and the others of `Keywords`.

    Example:
        >>> exams = {"hours": [1, 2, 3, 4, 5, 6, 7, 8], "passed": list("nnynyyny")}
        >>> odds, probability = estimate_probit(
        ...     exams, outcome="passed", event="y", regressors=["hours"], at=[{"hours": 4.5}]
        ... ).estimates
        >>> round(probability.estimate, 1)
        0.5
    """
    return estimate(Probit, read_data(data, keywords), locals())
