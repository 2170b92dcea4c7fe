"""What an IV system asks for, and the function that Python callers use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Unpack

from melo_engine.common.fields import Length, Names
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.design.within import absorbing_work
from melo_engine.data.sample import Quotas, Sample
from melo_engine.data.table import Table
from melo_engine.data.terms import refuse_functions_of
from melo_engine.inference.covariance import covariance_work, needs_rows
from melo_engine.models.iv_system.estimate import IvResult, estimate_coefficients
from melo_engine.models.iv_system.reduced_form import Equation, ReducedForm, fit_reduced_form
from melo_engine.models.iv_system.redundant_terms import without_redundant_dummies
from melo_engine.models.iv_system.stored_terms import stored_term_warnings
from melo_engine.models.library import Keywords, estimate, read_data
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, Work, factoring
from melo_engine.posterior.monte_carlo import direct_work

EIGENVALUE_PRODUCTS = 300
"""Multiplications for each cubed row of the robust Anderson–Rubin set's eigenproblem."""


@dataclass(frozen=True, kw_only=True)
class IvSystem(Specification[ReducedForm, IvResult]):
    equations: Annotated[Sequence[Equation], Length(1)]
    """The structural equations."""
    instruments: Names = ()
    """Exogenous variables that are in no equation."""
    intercept: bool = True
    """Whether the equations have intercepts."""

    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
        quotas.enforce("max_targets", len(self.equations), "equations")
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
        for each in self.equations:
            design.require_own_margins([*each.endogenous, *each.exogenous], self.intercept)
        variables = (name for each in self.equations for name in (each.outcome, *each.endogenous))
        sample.warnings += stored_term_warnings(
            sample, list(dict.fromkeys(variables)), [*included, *self.instruments]
        )
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        rows, size, equations = sample.n_rows, sample.width, self._expanded(sample)
        n_endogenous = len(
            {name for each in equations for name in (each.outcome, *each.endogenous)}
        )
        made = len(sample.names)
        influences = covariance_work(rows, made, options)
        if self.clusters:
            influences *= len(self.clusters)
            influences += rows * (size - made) * (CELL / 5 + made * MULTIPLICATION)
        checks = factoring(rows, made) + len(equations) * factoring(size, size)
        checks += absorbing_work(sample)
        rest = len(equations) * (influences + 50 * CALL + size**2 * n_endogenous * CELL)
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
        return Work(checks, rest)

    def fit(self, sample: Sample, options: Options) -> ReducedForm:
        instruments = sample.expand(self.instruments)
        return fit_reduced_form(
            sample, self._expanded(sample), instruments, self.intercept, options
        )

    def without_redundant(self, sample: Sample) -> Sample | None:
        return without_redundant_dummies(sample, self.equations, self.instruments, self.intercept)

    def estimate(self, fit: ReducedForm, sample: Sample, options: Options) -> IvResult:
        return estimate_coefficients(fit, options)

    def _codable(self, options: Options) -> list[str]:
        """The controls of every equation, where the fit can work from a column's codes."""
        is_dense = self.absorb or len(self.clusters) > 1 or options.standard_errors == "hac"
        if is_dense or not (self.categorical and self.equations):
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
