"""MELO estimates of a system's structural coefficients."""

import math
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

import numpy as np

from melo_engine.common.options import Options
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.models.iv_system.anderson_rubin import anderson_rubin_set
from melo_engine.models.iv_system.diagnostics import EquationDiagnostics, diagnose
from melo_engine.models.iv_system.k_class import Canonical, KClass
from melo_engine.models.iv_system.reduced_form import (
    EquationForm,
    ReducedForm,
)
from melo_engine.models.iv_system.sampler import sample_system
from melo_engine.models.iv_system.warnings import (
    clustering_warnings,
    once_each,
    specification_warnings,
    strength_warnings,
)
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.disagreement import disagreement_warnings
from melo_engine.posterior.reporting import Sampled, Values, result_fields
from melo_engine.posterior.rescaling import rescaled_intervals
from melo_engine.results.added import ADDED
from melo_engine.results.types import ConfidenceSet, Result
from melo_engine.results.warning_codes import ResultWarning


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
    interval_offsets: Floats
    """The Wald interval's ends, measured from the estimate."""
    plug_in: Values
    robust_sets: list[ConfidenceSet | None]
    diagnostics: EquationDiagnostics
    warnings: list[ResultWarning]


def estimate_coefficients(system: ReducedForm, options: Options) -> IvResult:
    level = options.confidence_level
    forms = system.equations
    within, melos = forms[0].within, list(map(_solve, forms))
    values = _melo_values(melos, options.include_covariance)
    fits = [_fit_equation(*each, level) for each in zip(melos, values, strict=True)]
    estimate, sampled = np.concatenate([fit.melo.estimate for fit in fits]), None
    if options.method == "sampler":
        estimate, sampled = sample_system(system, options)
        sampled = _rescaled(sampled, melos, values, level)
    roots = [
        each.root if options.include_covariance else each.std_error[:, None] for each in values
    ]
    melo = Values(estimate, np.concatenate(roots))
    plug_in = Values(
        np.concatenate([fit.plug_in.estimate for fit in fits]),
        np.concatenate([fit.plug_in.std_error for fit in fits])[:, None],
    )
    labels = [(form.name, name) for form in forms for name in form.endogenous + form.exogenous]
    fields = result_fields(
        [name for _, name in labels],
        melo,
        estimate + np.concatenate([fit.interval_offsets for fit in fits], axis=1),
        plug_in,
        sampled,
        options=options,
        n_obs=within.n_obs,
        prior="Jeffreys' on the reduced form",
        warnings=once_each(warning for fit in fits for warning in fit.warnings),
        robust_sets=[robust_set for fit in fits for robust_set in fit.robust_sets],
    )
    for entry, (equation, _) in zip(fields["estimates"], labels, strict=True):
        entry.equation = equation
    diagnostics = IvDiagnostics(
        [fit.diagnostics for fit in fits],
        sampled.run.effective_draws if sampled else None,
        within.levels or None,
        within.weights is not None,
    )
    return IvResult(**fields, diagnostics=diagnostics)


def _rescaled(sampled: Sampled, melos: list[KClass], values: list[Values], level: float) -> Sampled:
    def of_equation(ends: Floats, melo: KClass, own: Values) -> Floats:
        form = melo.form
        classical = replace(melo, form=replace(form, covariance=NO_ROWS))
        degrees = form.n_free - form.n_coefficients
        return rescaled_intervals(
            ends, own.std_error, lambda: classical.as_melo().root, form.covariance, degrees, level
        )

    edges = np.cumsum([len(own.estimate) for own in values])[:-1]
    ends = map(of_equation, np.hsplit(sampled.credible_interval, edges), melos, values)
    return replace(sampled, credible_interval=np.hstack(list(ends)))


def _solve(form: EquationForm) -> KClass:
    melo = KClass.solve(
        form, Canonical.of(form.excluded[:, 1:], form.errors[:, 1:]), form.shrinkage
    )
    assert melo is not None
    return melo


def _melo_values(melos: list[KClass], jointly: bool) -> list[Values]:
    """With roots in common coordinates, which give the covariance across equations."""

    def separately() -> list[Values]:
        return [melo.as_melo() for melo in melos]

    def sandwich_form(sandwich: Sandwich) -> list[Values]:
        if jointly and not sandwich.is_linear:
            joint = sandwich.root_of(np.hstack([melo.melo_influence() for melo in melos]))
            parts = np.split(joint, np.cumsum([melo.form.n_coefficients for melo in melos])[:-1])
            return list(map(_aligned, separately(), parts))
        if not (jointly and melos[0].form.rows.levels):
            return separately()
        # A root from codes has coordinates of its own.
        roots = _roots_from_codes(melos, sandwich)
        values = []
        for melo, root in zip(melos, roots, strict=True):
            residual = sandwich.n_obs - melo.form.n_coefficients - melo.form.absorbed_degrees
            scale = math.sqrt((sandwich.n_obs - 1) / residual)
            values.append(Values(melo.form.coefficients(melo.slopes), root * scale))
        return values

    return melos[0].form.covariance.select(separately, sandwich_form)


def _aligned(own: Values, part: Floats) -> Values:
    """The equation's own root, rotated to lie nearest to its part of the system's (Procrustes).

    The two differ only where a two-way covariance was repaired, which no other equation may affect.
    """
    scale = np.where(own.std_error > 0, own.std_error, 1)[:, None]
    root = np.transpose(np.linalg.qr((own.root / scale).T, mode="r"))
    left, _, right = np.linalg.svd(root.T @ (part / scale), full_matrices=False)
    return Values(own.estimate, scale * root @ left @ right)


def _roots_from_codes(melos: list[KClass], sandwich: Sandwich) -> list[Floats]:
    parts, scattered = zip(*(melo.melo_scores() for melo in melos), strict=True)
    joint = sandwich.root_of_parts(list(chain(*parts)), list(chain(*scattered)), 1)
    edges = np.cumsum([sum(part.columns.shape[1] for part in own) for own in parts])
    *scores, means = np.split(joint, edges)
    return list(map(KClass.carry, melos, scores, np.split(means, len(melos))))


def _fit_equation(melo: KClass, values: Values, level: float) -> _EquationFit:
    form, canonical = melo.form, melo.canonical
    two_stage = KClass.solve(form, canonical, 0.0)
    robust_sets: list[ConfidenceSet | None] = [None] * form.n_coefficients
    if len(form.endogenous) == 1:
        robust_sets[0] = anderson_rubin_set(form, float(melo.slopes[0]), level)
    plug_in = two_stage.textbook() if two_stage else None
    diagnostics = diagnose(melo, canonical, two_stage, plug_in)
    bias = max(np.abs(melo.bias / values.std_error[: len(form.endogenous)]).tolist())
    degrees = form.covariance.degrees(form.n_free - form.n_coefficients)
    interval = values.wald_interval(level, degrees)
    warnings = strength_warnings(form, diagnostics, robust_sets[0], interval[:, 0], bias)
    warnings += disagreement_warnings(
        (f"{form.name}.{name}" for name in chain(form.endogenous, form.exogenous)),
        values.estimate,
        plug_in,
        None,
        "MELO leans toward OLS, the more so with more instruments. Trust the plug-in, or LIML, "
        "and the robust set.",
        explained=any(each.code in ("weak_instruments", "weak_denominator") for each in warnings),
    )
    warnings += specification_warnings(form, diagnostics, robust_sets[0], level)
    warnings += clustering_warnings(melo, diagnostics, robust_sets[0])
    return _EquationFit(
        values,
        interval - values.estimate,
        plug_in or Values(values.estimate * np.nan, values.root),
        robust_sets,
        diagnostics,
        warnings,
    )
