"""The ways in which one equation's estimates may mislead."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import compress

from melo_engine.common.errors import quote, quote_all
from melo_engine.inference.confidence_sets import is_unbounded, outgrows
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.inference.kinds.jackknife import unidentified_warning
from melo_engine.models.iv_system.diagnostics import EquationDiagnostics
from melo_engine.models.iv_system.k_class import NEGLIGIBLE_SHARE, KClass
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.numerics.arrays import Floats
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import SEVERITIES, ResultWarning

WEAK_F = 10
"""Staiger and Stock's rule of thumb."""
LARGE_BIAS = 0.5
"""In standard errors. At this bias a 95% interval covers 92%."""
NO_SUBVECTOR_SET = (
    " With several endogenous regressors, the robust sets assume classical errors, so are null "
    "here. Ask for standard_errors 'classical' to see them."
)


def strength_warnings(
    form: EquationForm,
    diagnostics: EquationDiagnostics,
    robust_sets: Sequence[ConfidenceSet | None],
    wald: Floats,
    bias: float,
) -> list[ResultWarning]:
    """`robust_sets` are the endogenous regressors', and `wald` has the shape (2, coefficients)."""
    found, size = [], len(form.endogenous)
    strength = min(diagnostics.cragg_donald, diagnostics.effective_f)
    advice = " Go by robust_confidence_set."
    if robust_sets[0] is None:
        advice = NO_SUBVECTOR_SET if size > 1 else ""
    if strength < WEAK_F:
        joint = "jointly " if size > 1 else ""
        text = (
            f"the instruments are {joint}weak (F = {strength:.3g}, below {WEAK_F}). MELO then "
            f"leans toward OLS, and confidence_interval covers too rarely.{advice}"
        )
        if strength < NEGLIGIBLE_SHARE * form.n_free:
            text += " They explain nothing at all, so 2SLS doesn't exist."
        found.append(_warning(form, "weak_instruments", text))
    elif bias > LARGE_BIAS:
        text = (
            f"the instruments are weak for their number (F = {strength:.3g} with "
            f"{form.n_instruments}). MELO leans toward OLS by about {bias:.1f} standard errors, "
            f"and confidence_interval covers too rarely. Compare LIML and Fuller, or use "
            f"fewer.{advice}"
        )
        found.append(_warning(form, "weak_instruments", text))
    # With more instruments the robust set is longer even when they are strong.
    elif form.n_instruments == size and any(map(outgrows, robust_sets, wald.T)):
        text = (
            f"the first stage (F = {strength:.3g}) is too imprecise for confidence_interval to "
            f"hold its level: the coefficient may lie well beyond it.{advice}"
        )
        found.append(_warning(form, "unreliable_interval", text))
    if any(map(is_unbounded, robust_sets)):
        text = "the first stage cannot be told from zero, so the data don't bound the coefficient."
        if size > 1:
            names = quote_all(compress(form.endogenous, map(is_unbounded, robust_sets)))
            text = f"the instruments cannot tell the regressors apart, so don't bound {names}."
        found.append(_warning(form, "weak_denominator", text))
    return found


def specification_warnings(
    form: EquationForm,
    diagnostics: EquationDiagnostics,
    robust_set: ConfidenceSet | None,
    level: float,
) -> list[ResultWarning]:
    found = []
    test = diagnostics.overidentification
    evidence = [f"p = {test.p_value:.2g}"] if test and test.p_value < 1 - level else []
    evidence += ["the robust confidence set is empty"] if robust_set == [] else []
    if evidence:
        text = (
            f"the instruments disagree with each other ({'; '.join(evidence)}). One of them is "
            "probably invalid, or the equation is misspecified."
        )
        found.append(_warning(form, "overidentification_rejected", text))
    return found


def clustering_warnings(
    melo: KClass,
    two_stage: KClass | None,
    diagnostics: EquationDiagnostics,
    robust_set: ConfidenceSet | None,
) -> list[ResultWarning]:
    """One at most."""
    form, size = melo.form, len(melo.slopes)
    if form.left_out and two_stage and two_stage.left_out_moves(is_melo=False)[1].any():
        return [unidentified_warning(form.endogenous)]
    found = form.covariance.least_squares_warnings(form.endogenous, melo.slope_weights)
    if any(stage.f_test is None for stage in diagnostics.first_stage) or (
        robust_set is None and size == 1
    ):
        found = found or [ResultWarning("few_clusters", "")]
        found[0].message = (
            f"{found[0].message} Too few clusters or rows vary in the instruments to estimate "
            "their joint covariance, so the robust set and the tests that need it are null."
        ).lstrip()
    return found or _control_warnings(melo)


def _control_warnings(melo: KClass) -> list[ResultWarning]:
    """A control that few clusters bear on, such as a cluster's dummy, is no reason to distrust the
    instrumented coefficients. A named column of two values may be a treatment, so is a caution."""
    form = melo.form
    if not (form.exogenous and isinstance(form.covariance, Sandwich)):
        return []
    weights = cache(melo.control_weights)
    if not (found := form.covariance.warnings(form.exogenous, weights)):
        return []
    generated = {name for names in form.sample.dummies.values() for name in names}
    named = [name for name in form.sample.names if name not in generated]
    columns = dict(zip(named, form.sample.columns(named), strict=True))
    places = [
        place
        for place, name in enumerate(form.exogenous)
        if name in columns and _has_two_values(columns[name])
    ]
    of_indicators = []
    if places:
        own = weights().only(places)
        of_indicators = form.covariance.warnings([form.exogenous[at] for at in places], lambda: own)
    message = f"{(of_indicators or found)[0].message} The instrumented coefficients are unaffected."
    return [ResultWarning("unreliable_interval", message, "caution" if of_indicators else "info")]


def _has_two_values(column: Floats) -> bool:
    return bool(((column == column.min()) | (column == column.max())).all())


def _warning(form: EquationForm, code: str, text: str) -> ResultWarning:
    return ResultWarning(code, f"In equation {quote(form.name)}, {text}")


def once_each(warnings: Iterable[ResultWarning]) -> list[ResultWarning]:
    """Equations share their clusters, so those are one cause."""
    kept: list[ResultWarning] = []
    for warning in warnings:
        first = next((w for w in kept if w.code == warning.code == "few_clusters"), None)
        if warning in kept:
            continue
        if first is None:
            kept.append(warning)
        elif warning.message not in first.message:
            first.message += f" {warning.message}"
            first.severity = min(first.severity, warning.severity, key=SEVERITIES.index)
    return kept
