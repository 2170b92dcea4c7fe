"""A Poisson regression on the rows for which its likelihood has a maximum.

A zero that some combination of the regressors and effects fits exactly is separated (Correia,
Guimarães and Zylkin, 2021). It says nothing about the rest, so it is dropped, and with it any
coefficient that only such rows identified.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.data.design.subsample import subsample
from melo_engine.data.design.within import Within
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats, Mask, chosen, coefficient_names
from melo_engine.numerics.factor import NEGLIGIBLE_PART
from melo_engine.numerics.rank import dependent_columns
from melo_engine.posterior.families.poisson import EXPOSURE
from melo_engine.posterior.poisson.irls import PoissonProblem, Solution
from melo_engine.results.warning_codes import ResultWarning


@dataclass(frozen=True)
class PoissonFit:
    names: list[str]
    intercept: bool
    sample: Sample
    """The rows that were fitted."""
    within: Within
    is_free: Mask
    """The coefficients in `solution`. The others are held at zero."""
    unidentified: Floats
    """A column for each direction of the coefficients that these rows cannot tell from zero."""
    solution: Solution
    warnings: list[ResultWarning]

    @property
    def degrees(self) -> int:
        return self.sample.n_obs - int(self.is_free.sum()) - self.within.absorbed

    @property
    def embedding(self) -> Floats:
        """From the free coefficients to all."""
        return np.eye(len(self.names))[:, self.is_free]

    def identifies(self, gradients: Floats) -> Mask:
        rounding = NEGLIGIBLE_PART * (np.abs(gradients) @ np.abs(self.unidentified))
        return np.asarray(~(np.abs(gradients @ self.unidentified) > rounding).any(axis=1))


def fit_poisson(
    whole: Sample,
    outcome: str,
    regressors: Sequence[str],
    intercept: bool,
    independent_in: Sample | None = None,
) -> PoissonFit:
    """The regressors must not be collinear in `independent_in`, by default the `whole` sample."""
    names, warnings = coefficient_names(regressors, intercept), []
    exposed = whole
    if EXPOSURE in whole.carried and not (has_exposure := whole.carried[EXPOSURE] > 0).all():
        exposed = _without(whole, ~has_exposure, "zero_exposure")
        message = f"{(~has_exposure).sum():,} rows have an exposure of zero, so were dropped."
        warnings.append(ResultWarning("rows_dropped", message))
    sample = _without(exposed, _in_levels_of_zeros(exposed, outcome), "separation")
    n_in_levels = exposed.n_rows - sample.n_rows
    while True:
        within = Within(sample)
        is_free, unidentified = _free_coefficients(
            independent_in or whole, sample, within, regressors, intercept
        )
        within.require_rows(int(is_free.sum()) + 1)
        free = chosen(regressors, is_free[int(intercept) :])
        solution = PoissonProblem(sample, outcome, free, intercept).solve()
        if not solution.separated.any():
            break
        sample = _without(sample, solution.separated, "separation")
    if sample is not exposed:
        lost = chosen(names, np.asarray(unidentified.any(axis=1)))
        warnings.append(_separation_warning(exposed, sample, n_in_levels, lost))
    return PoissonFit(names, intercept, sample, within, is_free, unidentified, solution, warnings)


def _in_levels_of_zeros(sample: Sample, outcome: str) -> Mask:
    """The commonest kind of separation, which needs no fit to be found."""
    (outcomes,), found = sample.columns([outcome]), np.zeros(sample.n_rows, dtype=bool)
    for codes in (each.astype(np.intp) for each in sample.effects.values()):
        found |= (np.bincount(codes, outcomes) == 0)[codes]
    return found


def _without(sample: Sample, rows: Mask, cause: str) -> Sample:
    if not rows.any():
        return sample
    used = sample.used and sample.used.without(cause, int(rows.sum()))
    return replace(subsample(sample, ~rows), used=used)


def _free_coefficients(
    whole: Sample, sample: Sample, within: Within, regressors: Sequence[str], intercept: bool
) -> tuple[Mask, Floats]:
    """Regressors that are collinear in the `whole` sample too are refused."""
    is_free = np.ones(len(regressors) + intercept, dtype=bool)
    if not regressors:
        return is_free, np.zeros((len(is_free), 0))
    factor = within.factor_of(sample, regressors, intercept, may_vanish=True)
    places, weights = dependent_columns(factor.upper, intercept)
    if len(places):
        Within(whole).factor_of(whole, regressors, intercept).require_independent()
    is_free[places] = False
    if not is_free.any():
        raise InputError(
            "collinear_columns",
            f"{quote_all(regressors)} varies only in rows whose outcome of zero it predicts "
            "perfectly, so its effect is infinite and there is nothing else to estimate.",
        )
    return is_free, np.eye(len(is_free))[:, places] - weights


def _separation_warning(
    before: Sample, after: Sample, n_in_levels: int, lost: list[str]
) -> ResultWarning:
    count = before.n_rows - after.n_rows
    cause = "the model predicts that perfectly"
    if count == n_in_levels:
        cause = f"so is that of every row in their level of {quote_all(before.effects)}"
    message = (
        f"{count:,} of {before.n_rows:,} rows were dropped, since their outcome is zero and "
        f"{cause}. They say nothing about the other coefficients."
    )
    if lost:
        message += f" There is no finite estimate of {quote_all(lost)}."
    if after.comparisons:
        message += f" Average effects are over the other {after.n_rows:,} rows."
    return ResultWarning("separation", message, "info" if count == n_in_levels else "caution")
