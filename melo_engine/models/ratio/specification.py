"""What the ratio model asks for, and the function that Python callers use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Unpack

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.common.fields import (
    PYTHON_ONLY,
    Length,
    Name,
    Names,
    SomeNames,
)
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.design.counterfactuals import AverageEffect, add_comparisons
from melo_engine.data.design.groups import BY, are_dependent, read_groups
from melo_engine.data.design.redundancy import Redundancy, find_aliases
from melo_engine.data.sample import Quotas, Sample
from melo_engine.data.table import Table, required
from melo_engine.data.terms import MOST_PARTS
from melo_engine.inference.covariance import needs_rows
from melo_engine.models.library import Keywords, estimate, read_data
from melo_engine.models.ratio.estimate import RatioResult, Source, estimate_targets
from melo_engine.models.ratio.regression import (
    Regression,
    check_regression,
    family_work,
    foreign_fields,
    has_predictions,
    is_always_sampled,
    read_regression,
    regression_parameters,
)
from melo_engine.models.steps import Specification
from melo_engine.numerics.arrays import finite_array
from melo_engine.numerics.work import CALL, CELL, Work, factoring
from melo_engine.posterior.least_squares_work import fitting_work, scoring_work
from melo_engine.posterior.monte_carlo import direct_work
from melo_engine.posterior.parameters.draws import SuppliedDraws
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.parameters.means import MeansParameters
from melo_engine.posterior.parameters.summary import Summary, summary_parameters
from melo_engine.targets.average_effects import NO_PREDICTIONS, bind_effects
from melo_engine.targets.binding import Target, bind_all
from melo_engine.targets.target_set import TargetSet
from melo_engine.targets.work import scored_rows, step_count, targets_work, with_effects


@dataclass(frozen=True)
class Means:
    """The means of a frame's columns, named like `clicks`, or `clicks[B]` in level B of `by`."""

    data: Annotated[Any, PYTHON_ONLY]
    columns: SomeNames
    """Columns, or expressions over them. Yes and no count as 1 and 0."""
    by: Name | Annotated[Names, Length(1, MOST_PARTS)] | None = None
    """The column that splits the rows into groups, each with its own covariance. With several
    columns, each combination is a group, and a mean is named like `clicks[B,mobile]`."""


@dataclass(frozen=True)
class Draws:
    """Posterior draws by parameter, in the order in which the chains made them."""

    values: Any


@dataclass(frozen=True, kw_only=True)
class Ratio(Specification[TargetSet, RatioResult]):
    """With no regression, means or summary, the table holds posterior draws."""

    targets: Sequence[Target] = ()
    """The ratios. With `average_effects`, they may be left out."""
    average_effects: Sequence[AverageEffect] = ()
    """With a `regression`: average slopes, differences or ratios, which follow the targets."""
    regression: Regression | None = None
    """Takes the parameters from a regression on `data`."""
    means: Means | None = None
    """Takes the parameters from the means of columns of `data`."""
    summary: Summary | None = None
    """Takes the parameters from another program's estimates."""
    intercept: bool = True
    """Whether the regression has an intercept."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.targets or self.average_effects):
            raise InputError(
                "invalid_request", "Give at least one of `targets` or `average_effects`."
            )
        if self.regression is None:
            self.refuse("average_effects", "needs a `regression`.")
            self.refuse(
                "absorb", "needs a linear or Poisson `regression`. Means are split by `means.by`."
            )
            self.refuse("categorical", "needs a `regression`. Means are split by `means.by`.")
        if self.regression is None and self.means is None:
            for role in ("weights", "time_column", "panel_column"):
                self.refuse(role, "needs rows of data: a `regression` or `means`.")
        if self.regression:
            check_regression(self.regression, self)
            if not has_predictions(self.regression, self):
                self.refuse("average_effects", NO_PREDICTIONS)

    @property
    def _source(self) -> Source:
        if self.regression:
            return self.regression.family
        return "means" if self.means else "summary" if self.summary else "draws"

    @property
    def stand_in(self) -> str | None:
        return None if self.regression or self.means else self._source

    @property
    def needs_sampler(self) -> bool:
        return self.regression is not None and is_always_sampled(self.regression)

    @property
    def takes_algorithm(self) -> bool:
        return not self.is_least_squares

    def needless_fields(self, options: Options) -> Iterator[str]:
        yield from super().needless_fields(options)
        if self.regression is None and not self.intercept:
            yield "`intercept` needs a `regression`."
        if self.regression:
            yield from (detail for _, detail in foreign_fields(self.regression))

    def sampled_part(self, fit: TargetSet) -> str | None:
        return fit.sampled_part

    @property
    def is_least_squares(self) -> bool:
        return self.regression is None or self.regression.family == "linear"

    @property
    def takes_jackknife(self) -> bool:
        return not self.needs_sampler

    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
        quotas.enforce("max_targets", len(self.targets), "targets")
        if self.summary is not None:
            quotas.enforce("max_columns", len(self.summary.named), "parameters")
            return Sample(list(self.summary.named))
        if self.regression:
            sample, design = read_regression(
                self.regression,
                self,
                self.intercept,
                table,
                options,
                quotas,
                bool(self.average_effects),
            )
            regressors, exposure = self.regression.regressors, self.regression.exposure
            add_comparisons(sample, self.average_effects, regressors, design, quotas, exposure)
        elif self.means:
            design = Design(self, table, quotas)
            sample = read_groups(design, self.means.columns, self.means.by, options, quotas)
        else:
            return _read_draws(required(table))
        if needs_rows(options):
            # Each estimate keeps its derivative with respect to each row.
            count = len(self.targets) + len(sample.comparisons)
            quotas.enforce("max_cells", count * sample.n_rows, "targets times rows")
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        return with_effects(self._work(sample, options), sample, options, self.is_least_squares)

    def _work(self, sample: Sample, options: Options) -> Work:
        rows, size = sample.n_rows, len(sample.names)
        count = len(self.targets) + len(sample.comparisons)
        steps = step_count(self.targets)
        if self.regression and not self.is_least_squares:
            return family_work(self.regression, sample, steps, count, options)
        if self.means:
            return _means_work(sample, steps, count, options)
        if self.regression:
            checks = fitting_work(sample) + scoring_work(sample, count, options) + steps * CALL
            scored = scored_rows(self.targets, sample, options)
            return Work(checks, targets_work(steps, count, size, scored, options))
        checks = factoring(max(rows, 10 * size), size) + steps * CALL
        if self.summary is None:
            return Work(checks, 10 * checks + rows * steps * CELL)
        return Work(checks, targets_work(steps, count, size, 0, options))

    def fit(self, sample: Sample, options: Options) -> TargetSet:
        parameters = self._parameters(sample, options)
        return TargetSet(
            parameters,
            bind_all(self.targets, parameters)
            + bind_effects(parameters.rows or sample, parameters),
        )

    def _parameters(self, sample: Sample, options: Options) -> Parameters:
        if self.regression:
            return regression_parameters(self.regression, sample, self.intercept, options)
        if self.means:
            return MeansParameters(sample, options)
        return summary_parameters(self.summary) if self.summary else SuppliedDraws(sample)

    def without_redundant(self, sample: Sample) -> Sample | None:
        if self.regression is None:
            return None
        terms = self.regression.regressors
        redundancy = Redundancy(sample, find_aliases(sample, terms, self.intercept))
        sides = {target.name: (target.numerator, target.denominator) for target in self.targets}
        redundancy.require_targets(sides, sample.expand(terms), self.intercept)
        return redundancy.reduced()

    def estimate(self, fit: TargetSet, sample: Sample, options: Options) -> RatioResult:
        return estimate_targets(fit, self.targets, self._source, sample, options)


def _means_work(sample: Sample, steps: int, n_targets: int, options: Options) -> Work:
    n_groups = int(sample.carried[BY].max()) + 1
    size = n_groups * len(sample.names)
    width = size if are_dependent(sample, options) else len(sample.names)
    checks = 4 * factoring(sample.n_rows, width + 2) + (steps + 10 * n_groups) * CALL
    sets = n_targets * (100 * CALL + n_groups * size * CELL) + factoring(size, size)
    influences = n_targets * sample.n_rows * (len(sample.names) + 3) * CELL
    draws = direct_work(options, size + n_groups, steps, size * (size + 2 * n_targets))
    return Work(checks, sets + influences + draws)


def _read_draws(draws: Table) -> Sample:
    values = draws.matrix(draws.names).T if draws.names else np.empty((0, 0))
    if np.isnan(values).any():
        column, row = np.argwhere(np.isnan(values))[0].tolist()
        raise InputError(
            "missing_values",
            f"`draws` has a gap for {quote(draws.names[column])} in {draws.row_name(row)}.",
        )
    return Sample(list(draws.names), finite_array(values, "`draws`"))


def estimate_ratio(
    source: Regression | Means | Summary | Draws,
    *,
    targets: Sequence[Target | Mapping[str, str]] = (),
    average_effects: Sequence[AverageEffect | Mapping[str, Any]] = (),
    options: Options | None = None,
    **keywords: Unpack[Keywords],
) -> RatioResult:
    """Any ratios l(θ)/m(θ) of a model's parameters.

    Each is the ω that minimises the posterior mean of (m·ω − l)²:

        ω* = E[m·l] / E[m²]

    That has a closed form, and Fieller's (1954) set, where l and m are linear and θ comes from a
    linear regression, means or a summary. The plug-in is the delta method.

    Args:
        source: Where θ comes from: a regression on a frame, the means of its columns, another
            program's estimates, or posterior draws.
        targets: Each has a name, and a numerator and a denominator in the parameters' names.
        average_effects: Of a regression's variables. Their estimates follow the targets'.
        options: The method, the kind of standard error and the sampler's settings.
        **keywords: `categorical`, `missing`, `cluster` and the others of `Keywords`.

    Example:
        >>> fit = Summary({"beta": 0.42, "rho": 0.55}, [[0.0121, -0.0031], [-0.0031, 0.0064]])
        >>> result = estimate_ratio(fit, targets=[Target("long_run", "beta", "1 - rho")])
        >>> round(result.estimates[0].estimate, 3)
        0.92
    """
    arguments = dict(locals())
    if isinstance(source, Summary):
        return estimate(Ratio, None, arguments, summary=source)
    if isinstance(source, Draws):
        return estimate(Ratio, read_data(source.values, keywords), arguments)
    if isinstance(source, Means):
        if isinstance(source.columns, str):
            source = replace(source, columns=[source.columns])
        return estimate(Ratio, read_data(source.data, keywords), arguments, means=source)
    if isinstance(source, Regression):
        table = read_data(source.data, keywords)
        return estimate(Ratio, table, arguments, regression=source, intercept=source.intercept)
    raise InputError(
        "invalid_request",
        f"The source is a {type(source).__name__}. Give a Regression, Means, Summary or Draws.",
    )
