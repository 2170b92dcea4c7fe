"""What an IV system asks for, and the function that Python callers use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Unpack

from melo_engine.common.errors import InputError
from melo_engine.common.fields import Length, Names
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.sample import Quotas, Sample
from melo_engine.data.table import Table
from melo_engine.data.terms import refuse_functions_of
from melo_engine.inference.covariance import covariance_work, needs_rows, takes_codes
from melo_engine.models.iv_system.estimate import IvResult, estimate_system
from melo_engine.models.iv_system.fit import SystemFit
from melo_engine.models.iv_system.reduced_form import Equation, fit_reduced_form
from melo_engine.models.iv_system.redundant_terms import without_redundant_dummies
from melo_engine.models.iv_system.robust_sets import RobustSet
from melo_engine.models.iv_system.stored_terms import stored_term_warnings
from melo_engine.models.iv_system.targets import IvTargets
from melo_engine.models.library import Keywords, estimate, read_data
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, Work, factoring
from melo_engine.posterior.least_squares_work import fitting_work, scoring_work
from melo_engine.posterior.monte_carlo import direct_work
from melo_engine.targets.binding import Target
from melo_engine.targets.work import step_count, targets_work

EIGENVALUE_PRODUCTS = 300
"""Multiplications for each cubed row of the robust Anderson–Rubin set's eigenproblem."""

ESTIMATORS = 5
"""MELO, 2SLS, OLS, LIML and Fuller's, which share the rows' basis."""

Fit = tuple[SystemFit, IvTargets | None]


@dataclass(frozen=True, kw_only=True)
class IvSystem(Specification[Fit, IvResult]):
    equations: Annotated[Sequence[Equation], Length(1)]
    """The structural equations."""
    instruments: Names = ()
    """Exogenous variables that are in no equation."""
    intercept: bool = True
    """Whether the equations have intercepts."""
    targets: Sequence[Target] = ()
    """Ratios of the coefficients, which follow them in the result. With several equations, a
    coefficient is named like `demand.price`."""
    robust_set: RobustSet = "anderson_rubin"
    """The test that gives the instrumented coefficients' robust sets. `clr`, the conditional
    likelihood ratio, gives shorter sets with many instruments, but needs classical errors."""

    @property
    def is_least_squares(self) -> bool:
        return True

    def check(self, options: Options) -> None:
        super().check(options)
        is_robust = needs_rows(options) or self.weights_kind == "sampling"
        if self.robust_set == "clr" and is_robust:
            raise InputError(
                "invalid_request",
                "robust_set 'clr' assumes independent errors of equal variance, so it needs "
                "classical standard errors and no sampling weights. Use 'anderson_rubin', which "
                "takes the kind of standard error that you ask for.",
            )

    def sampled_part(self, fit: Fit) -> str | None:
        return fit[1].sampled_part if fit[1] else None

    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
        quotas.enforce("max_targets", len(self.equations), "equations")
        quotas.enforce("max_targets", len(self.targets), "targets")
        design = Design(self, table, quotas)
        included = dict.fromkeys(name for each in self.equations for name in each.exogenous)
        exogenous = design.add_regressors([*included, *self.instruments])
        for equation in self.equations:
            outcome = design.add_number(equation.outcome)
            endogenous = design.add_regressors(equation.endogenous)
            refuse_functions_of([outcome], endogenous, "The outcome cannot explain itself.")
            refuse_functions_of(
                [outcome, *endogenous],
                exogenous,
                "What depends on an endogenous variable is endogenous too: it can be neither "
                "an exogenous regressor nor an instrument.",
            )
        sample = design.build(self.intercept, self._codable(options))
        if self.targets and needs_rows(options):
            quotas.enforce("max_cells", len(self.targets) * sample.n_rows, "targets times rows")
        for each in self.equations:
            design.require_own_margins([*each.endogenous, *each.exogenous], self.intercept)
        variables = (name for each in self.equations for name in (each.outcome, *each.endogenous))
        sample.warnings += stored_term_warnings(
            sample, list(dict.fromkeys(variables)), [*included, *self.instruments]
        )
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        rows, size, equations = sample.n_rows, len(sample.names), self._expanded(sample)
        n_endogenous = len(
            {name for each in equations for name in (each.outcome, *each.endogenous)}
        )
        made = sample.n_made
        influences = ESTIMATORS / 2 * scoring_work(sample, 0, options)
        if self.clusters:
            influences += rows * (size - made) * (CELL / 5 + made * MULTIPLICATION)
        checks = fitting_work(sample) + len(equations) * factoring(size, size) / 4
        rest = len(equations) * (influences + 25 * CALL + size**2 * n_endogenous * CELL)
        if needs_rows(options):
            excluded = (size - n_endogenous - len(each.exogenous) for each in equations)
            rest += sum((2 * n) ** 3 for n in excluded) * EIGENVALUE_PRODUCTS * MULTIPLICATION
        slopes = sum(len(each.endogenous) for each in equations)
        rest += direct_work(
            options,
            normals=size * (slopes + len(equations)),
            cells=slopes**2 + size * sum((1 + len(each.endogenous)) ** 2 for each in equations),
            products=size**2 * len(equations),
        )
        if self.targets:
            # Their faults show only once the coefficients have their covariance.
            steps, count = step_count(self.targets), len(self.targets)
            checks += len(equations) * influences / ESTIMATORS + steps * CALL
            rest += targets_work(steps, count, min(size, steps), 0, options)
            rest += covariance_work(rows, min(size, steps) + count, options)
        return Work(checks, rest)

    def fit(self, sample: Sample, options: Options) -> Fit:
        equations, instruments = self._expanded(sample), sample.expand(self.instruments)
        forms = fit_reduced_form(sample, equations, instruments, self.intercept, options)
        system = SystemFit(forms, bool(self.targets), options.include_covariance)
        return system, IvTargets(system, self.targets) if self.targets else None

    def without_redundant(self, sample: Sample) -> Sample | None:
        return without_redundant_dummies(
            sample, self.equations, self.instruments, self.intercept, self.targets
        )

    def estimate(self, fit: Fit, sample: Sample, options: Options) -> IvResult:
        return estimate_system(*fit, self.robust_set, options)

    def _codable(self, options: Options) -> list[str]:
        """The controls of every equation, where the fit can work from a column's codes."""
        if not takes_codes(self, options):
            return []
        first, *others = (each.exogenous for each in self.equations)
        return [name for name in first if all(name in theirs for theirs in others)]

    def _expanded(self, sample: Sample) -> Sequence[Equation]:
        """With dummies in place of categorical columns."""
        if not sample.dummies:
            return self.equations
        return [
            replace(
                each,
                endogenous=sample.expand(each.endogenous),
                exogenous=sample.expand(each.exogenous),
            )
            for each in self.equations
        ]


def estimate_iv_system(
    data: Any,
    *,
    equations: Sequence[Equation | Mapping[str, Any]],
    instruments: Sequence[str] = (),
    intercept: bool = True,
    targets: Sequence[Target | Mapping[str, str]] = (),
    robust_set: RobustSet = "anderson_rubin",
    options: Options | None = None,
    **keywords: Unpack[Keywords],
) -> IvResult:
    """The structural coefficients of one equation or several, by instrumental variables.

    For an equation with L excluded instruments, m endogenous variables (its outcome among them)
    and ν residual degrees of freedom, MELO is the k-class estimator with

        κ = 1 − L / (ν − m − 1)

    The plug-in is 2SLS, and the robust set is Anderson and Rubin's (1949).

    Args:
        data: A pandas, polars or Arrow frame, or a dict of columns.
        equations: Each variable is a column, or an expression such as `log(wage)`.
        instruments: The exogenous variables in no equation. All of them instrument each.
        intercept: Whether the equations have intercepts.
        targets: Ratios of the coefficients, named like `demand.price` with several equations.
        robust_set: `clr` gives Moreira's (2003) sets instead, under classical errors.
        options: The method, the kind of standard error and the sampler's settings.
        **keywords: `categorical`, `missing`, `cluster` and the others of `Keywords`.

    Example:
        >>> import numpy as np
        >>> cost, shock, noise = np.random.default_rng(0).normal(size=(3, 2000))
        >>> price = cost + 0.5 * shock + noise
        >>> data = {"sales": 10 - 0.8 * price + shock, "price": price, "cost": cost}
        >>> demand = Equation(outcome="sales", endogenous=["price"])
        >>> result = estimate_iv_system(data, equations=[demand], instruments=["cost"])
        >>> round(result.estimates[0].estimate, 1)
        -0.8
    """
    return estimate(IvSystem, read_data(data, keywords), locals())
