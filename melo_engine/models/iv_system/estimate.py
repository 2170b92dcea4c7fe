"""MELO estimates of a system's structural coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from melo_engine.arrays import Columns, Floats
from melo_engine.confidence_sets import is_unbounded
from melo_engine.errors import quote
from melo_engine.guard import estimator
from melo_engine.models.iv_system.anderson_rubin import anderson_rubin_set
from melo_engine.models.iv_system.diagnostics import EquationDiagnostics, diagnose
from melo_engine.models.iv_system.k_class import Canonical, KClass, all_coefficients
from melo_engine.models.iv_system.reduced_form import Equation, EquationForm, fit_reduced_form
from melo_engine.models.iv_system.sampler import sample_system
from melo_engine.options import Options
from melo_engine.reporting import Values, result_fields
from melo_engine.results import ConfidenceSet, Result, ResultWarning
from melo_engine.sandwich import cluster_warnings, reference_degrees

WEAK_F = 10
"""Staiger and Stock's rule of thumb."""
LARGE_BIAS = 0.5
"""In standard errors. At this bias a 95% interval covers 92%."""


@dataclass
class IvDiagnostics:
    """Diagnostics of an IV system."""

    equations: list[EquationDiagnostics]
    """One entry for each equation."""
    effective_draws: float | None
    """The sampler's effective sample size."""


@dataclass(kw_only=True)
class IvResult(Result):
    """The structural coefficients of an IV system. The plug-in is 2SLS."""

    model: Literal["iv_system"] = "iv_system"
    """The model."""
    diagnostics: IvDiagnostics
    """Instrument strength and specification tests."""


@dataclass(frozen=True)
class _EquationFit:
    melo: Values
    plug_in: Values
    robust_sets: list[ConfidenceSet | None]
    diagnostics: EquationDiagnostics
    warnings: list[ResultWarning]


@estimator
def estimate_iv_system(
    data: Columns,
    *,
    equations: Sequence[Equation],
    instruments: Sequence[str] = (),
    intercept: bool = True,
    options: Options | None = None,
) -> IvResult:
    """`instruments` are the exogenous variables in no equation; all of them instrument each."""
    options = options or Options()
    level = options.confidence_level
    system = fit_reduced_form(data, equations, instruments, intercept, options)
    options.report(0.0)
    forms = system.equations
    fits = [_fit_equation(form, level) for form in forms]
    estimate, sampled = np.concatenate([fit.melo.estimate for fit in fits]), None
    if options.method == "sampler":
        estimate, sampled = sample_system(system, options)
    melo = Values(estimate, np.vstack([fit.melo.root for fit in fits]))
    plug_in = Values(
        np.concatenate([fit.plug_in.estimate for fit in fits]),
        np.concatenate([fit.plug_in.std_error for fit in fits])[:, None],
    )
    reaches: list[Floats] = [
        fit.melo.wald_interval(level, reference_degrees(f.sandwich, f.n_rows - f.n_coefficients))
        - fit.melo.estimate
        for f, fit in zip(forms, fits, strict=True)
    ]
    labels = [(form.name, name) for form in forms for name in form.endogenous + form.exogenous]
    fields = result_fields(
        [name for _, name in labels],
        melo,
        estimate + np.hstack(reaches),
        plug_in,
        sampled,
        options=options,
        n_obs=forms[0].n_rows,
        prior="Jeffreys' on the reduced form",
        warnings=[w for fit in fits for w in fit.warnings] + cluster_warnings(forms[0].sandwich),
        robust_sets=[robust_set for fit in fits for robust_set in fit.robust_sets],
    )
    for entry, (equation, _) in zip(fields["estimates"], labels, strict=True):
        entry.equation = equation
    diagnostics = IvDiagnostics(
        [fit.diagnostics for fit in fits], sampled.run.effective_draws if sampled else None
    )
    return IvResult(**fields, diagnostics=diagnostics)


def _fit_equation(form: EquationForm, level: float) -> _EquationFit:
    canonical = Canonical.of(form.excluded[:, 1:], form.errors[:, 1:])
    melo, two_stage = (KClass.solve(form, canonical, c) for c in (form.shrinkage, 0.0))
    assert melo is not None
    robust_sets: list[ConfidenceSet | None] = [None] * form.n_coefficients
    if len(form.endogenous) == 1:
        robust_sets[0] = anderson_rubin_set(form, -melo.contrast[1], level)
    diagnostics = diagnose(melo, canonical, two_stage)
    undefined = np.full((form.n_coefficients, 1), np.nan)
    values = Values(all_coefficients(form, melo.contrast), melo.melo_root())
    bias = float(np.abs(melo.bias / values.std_error[: len(form.endogenous)]).max())
    return _EquationFit(
        values,
        two_stage.textbook() if two_stage else Values(undefined[:, 0], undefined),
        robust_sets,
        diagnostics,
        _warnings(form, diagnostics, robust_sets[0], bias, two_stage is not None, level),
    )


def _warnings(
    form: EquationForm,
    diagnostics: EquationDiagnostics,
    robust_set: ConfidenceSet | None,
    bias: float,
    has_plug_in: bool,
    level: float,
) -> list[ResultWarning]:
    found: list[tuple[str, str]] = []
    strength = min(diagnostics.cragg_donald, diagnostics.effective_f)
    if strength < WEAK_F:
        joint = "jointly " if len(form.endogenous) > 1 else ""
        text = (
            f"the instruments are {joint}weak (F = {strength:.3g}, below {WEAK_F}). MELO then "
            "leans toward OLS, and confidence_interval covers too rarely."
        )
        text += "" if robust_set is None else " Go by robust_confidence_set."
        text += "" if has_plug_in else " They explain nothing at all, so 2SLS doesn't exist."
        found.append(("weak_instruments", text))
    elif bias > LARGE_BIAS:
        text = (
            f"the instruments are weak for their number (F = {strength:.3g} with "
            f"{form.n_instruments}). MELO leans toward OLS by about {bias:.1f} standard errors, "
            "and confidence_interval covers too rarely. Use fewer, stronger instruments, or go by "
        )
        text += "LIML." if robust_set is None else "LIML and robust_confidence_set."
        found.append(("weak_instruments", text))
    if is_unbounded(robust_set):
        text = "the first stage cannot be told from zero, so the data don't bound the coefficient."
        found.append(("weak_denominator", text))
    test = diagnostics.overidentification
    evidence = [f"p = {test.p_value:.2g}"] if test and test.p_value < 1 - level else []
    evidence += ["the robust confidence set is empty"] if robust_set == [] else []
    if evidence:
        text = (
            f"the instruments disagree with each other ({'; '.join(evidence)}). One of them is "
            "probably invalid, or the equation is misspecified."
        )
        found.append(("overidentification_rejected", text))
    if any(stage.f_test is None for stage in diagnostics.first_stage) or (
        robust_set is None and len(form.endogenous) == 1
    ):
        text = (
            "too few clusters or rows vary in the instruments to estimate their joint covariance, "
            "so the robust confidence set and the tests that need it are null."
        )
        found.append(("few_clusters", text))
    return [ResultWarning(code, f"In equation {quote(form.name)}, {text}") for code, text in found]
