"""MELO estimates of a system's structural coefficients, and of the targets over them."""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

import numpy as np

from melo_engine.common.options import Options
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.models.iv_system.diagnostics import EquationDiagnostics
from melo_engine.models.iv_system.fit import EquationFit, SystemFit
from melo_engine.models.iv_system.parameters import LEANS_TOWARD_OLS, PRIOR
from melo_engine.models.iv_system.robust_sets import RobustSet, robust_sets
from melo_engine.models.iv_system.sampler import sample_system
from melo_engine.models.iv_system.targets import IvTargets
from melo_engine.models.iv_system.warnings import (
    clustering_warnings,
    once_each,
    specification_warnings,
    strength_warnings,
)
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.disagreement import disagreement_warnings
from melo_engine.posterior.reporting import Sampled, Values
from melo_engine.posterior.rescaling import rescaled_intervals
from melo_engine.results.added import ADDED
from melo_engine.results.types import ConfidenceSet, Result
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.estimates import Estimates


@dataclass
class IvDiagnostics:
    """Diagnostics of an IV system."""

    equations: list[EquationDiagnostics]
    """One entry for each equation."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    absorbed: dict[str, int] | None = field(default=None, metadata=ADDED)
    """The number of levels of each absorbed column."""
    weighted: bool = field(default=False, metadata=ADDED)
    """Whether the rows have weights."""
    robust_set: RobustSet = field(default="anderson_rubin", metadata=ADDED)
    """The test that the instrumented coefficients' robust sets invert."""


@dataclass(kw_only=True)
class IvResult(Result):
    """The structural coefficients of an IV system, then any targets. The plug-in is 2SLS."""

    model: Literal["iv_system"] = "iv_system"
    """The model."""
    diagnostics: IvDiagnostics
    """Instrument strength and specification tests."""


@dataclass(frozen=True)
class _Inference:
    interval_offsets: Floats
    """The Wald interval's ends, measured from the estimate."""
    robust_sets: list[ConfidenceSet | None]
    warnings: list[ResultWarning]


def estimate_system(
    system: SystemFit, targets: IvTargets | None, kind: RobustSet, options: Options
) -> IvResult:
    if targets is None:
        found = _coefficients(system, kind, options)
    else:
        if targets.sampled_part:
            options = replace(options, method="sampler")
        first, second = options.in_stages([2, 1])
        found = _coefficients(system, kind, first).followed_by(targets.estimate(second))
        found = replace(found, warnings=once_each(found.warnings))
    within = system.forms[0].within
    fields = found.fields(options, within.n_obs, PRIOR)
    equations = (form.name for form in system.forms for _ in range(form.n_coefficients))
    for entry, equation in zip(fields["estimates"], equations, strict=False):
        entry.equation = equation
    diagnostics = IvDiagnostics(
        [fit.diagnostics for fit in system.equations],
        found.sampled.run.effective_draws if found.sampled else None,
        within.levels or None,
        within.weights is not None,
        kind,
    )
    return IvResult(**fields, diagnostics=diagnostics)


def _coefficients(system: SystemFit, kind: RobustSet, options: Options) -> Estimates:
    level, fits = options.confidence_level, system.equations
    inferences = [_infer(fit, kind, level) for fit in fits]
    if (
        len(fits) == 1
        and fits[0].plug_in
        and not (system.has_targets or options.method == "sampler")
    ):
        values, (found,) = fits[0].values, inferences
        interval, warnings = values.estimate + found.interval_offsets, once_each(found.warnings)
        names = system.forms[0].names
        return Estimates(
            names, values, interval, fits[0].plug_in, None, found.robust_sets, warnings
        )
    estimate, sampled = np.concatenate([fit.values.estimate for fit in fits]), None
    if options.method == "sampler":
        estimate, sampled = sample_system(system.forms, options)
        sampled = _rescaled(sampled, fits, level)
    roots = [
        fit.values.root if options.include_covariance else fit.values.std_error[:, None]
        for fit in fits
    ]
    plug_ins = [
        fit.plug_in or Values(fit.values.estimate * np.nan, fit.values.root) for fit in fits
    ]
    return Estimates(
        [name for form in system.forms for name in form.names],
        Values(estimate, np.concatenate(roots)),
        estimate + np.concatenate([each.interval_offsets for each in inferences], axis=1),
        Values(
            np.concatenate([each.estimate for each in plug_ins]),
            np.concatenate([each.std_error for each in plug_ins])[:, None],
        ),
        sampled,
        [robust_set for each in inferences for robust_set in each.robust_sets],
        once_each(warning for each in inferences for warning in each.warnings),
    )


def _rescaled(sampled: Sampled, fits: list[EquationFit], level: float) -> Sampled:
    def of_equation(ends: Floats, fit: EquationFit) -> Floats:
        form = fit.melo.form
        classical = replace(fit.melo, form=replace(form, covariance=NO_ROWS))
        degrees, errors = form.n_free - form.n_coefficients, fit.values.std_error
        return rescaled_intervals(
            ends, errors, lambda: classical.as_melo().root, form.covariance, degrees, level
        )

    edges = np.cumsum([len(fit.values.estimate) for fit in fits])[:-1]
    ends = map(of_equation, np.hsplit(sampled.credible_interval, edges), fits)
    return replace(sampled, credible_interval=np.hstack(list(ends)))


def _infer(fit: EquationFit, kind: RobustSet, level: float) -> _Inference:
    melo, values, diagnostics = fit.melo, fit.values, fit.diagnostics
    form, sets = melo.form, robust_sets(melo.form, melo.slopes, kind, level)
    interval = values.wald_interval(level, form.degrees)
    warnings = strength_warnings(form, diagnostics, sets, interval, fit.bias)
    warnings += disagreement_warnings(
        (f"{form.name}.{name}" for name in chain(form.endogenous, form.exogenous)),
        values.estimate,
        fit.plug_in,
        None,
        LEANS_TOWARD_OLS,
        explained=any(each.code in ("weak_instruments", "weak_denominator") for each in warnings),
    )
    warnings += specification_warnings(form, diagnostics, sets[0], level)
    warnings += clustering_warnings(melo, fit.two_stage, diagnostics, sets[0])
    return _Inference(interval - values.estimate, sets + [None] * len(form.exogenous), warnings)
