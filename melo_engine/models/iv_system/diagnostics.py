"""Instrument strength and specification tests, under the requested kind of standard error."""

from dataclasses import dataclass, field

import numpy as np

from melo_engine.inference.hypotheses import chi_squared_test, f_test
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.models.iv_system.k_class import Canonical, KClass
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.models.iv_system.robust_sets import SINGULAR
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import accurate_cholesky, invert_upper
from melo_engine.numerics.products import Scaled
from melo_engine.posterior.reporting import Values
from melo_engine.results.added import ADDED
from melo_engine.results.types import Coefficient, HypothesisTest


@dataclass
class FirstStage:
    """How well the excluded instruments explain one endogenous regressor."""

    name: str
    """The regressor."""
    f_test: HypothesisTest | None
    """The F test of the excluded instruments. Null with no more clusters than instruments."""
    partial_r_squared: float
    """The share of the regressor's variance, net of the exogenous regressors, that they explain."""


@dataclass
class EquationDiagnostics:
    """One equation's fit, instrument strength and specification tests."""

    equation: str
    """The equation's name."""
    n_instruments: int
    """The number of excluded instruments."""
    r_squared: float
    """One minus the residual share of the outcome's variance; it can be negative."""
    kappa: float
    """MELO's κ as a k-class estimator: 0 is OLS and 1 is 2SLS."""
    first_stage: list[FirstStage]
    """One entry for each endogenous regressor."""
    cragg_donald: float
    """The classical F of the worst-instrumented combination of the endogenous regressors."""
    effective_f: float
    """Olea and Pflueger's effective F; with several regressors, of that same combination."""
    overidentification: HypothesisTest | None
    """Sargan's test, or Hansen's J when robust or clustered. Null when exactly identified."""
    wu_hausman: HypothesisTest | None
    """The test that the endogenous regressors are exogenous. Null where it is undefined."""
    ols: list[Coefficient]
    """Least squares, for comparison."""
    liml: list[Coefficient] | None
    """Limited-information maximum likelihood, for comparison."""
    liml_kappa: float
    """LIML's κ."""
    fuller: list[Coefficient] | None = field(default=None, metadata=ADDED)
    """Fuller's estimator, for comparison. Unlike LIML it has moments, and is nearly unbiased."""
    fuller_kappa: float | None = field(default=None, metadata=ADDED)
    """Fuller's κ: LIML's, less one over the reduced form's residual degrees of freedom."""


def diagnose(melo: KClass, two_stage: KClass | None, plug_in: Values | None) -> EquationDiagnostics:
    form, canonical = melo.form, melo.canonical
    names = form.names
    over_identified = form.n_instruments > len(form.endogenous)
    excess, liml = 0.0, plug_in
    if over_identified:
        excess = Canonical.of(form.excluded, form.errors).weakest_ratio
        solved = KClass.solve(form, canonical, -excess)
        liml = solved.textbook() if solved else None
    ols = KClass.solve(form, canonical, 1.0)
    assert ols is not None
    fuller = KClass.solve(form, canonical, 1 / form.nu - excess)
    cragg_donald = canonical.weakest_ratio * form.nu / form.n_instruments

    def robust_f(sandwich: Sandwich) -> float:
        root = _first_stage_root(form, canonical.basis[:, -1], sandwich)
        return float(canonical.explained[-1] / np.sum(root**2))

    return EquationDiagnostics(
        equation=form.name,
        n_instruments=form.n_instruments,
        r_squared=1 - melo.residual_sum / form.outcome_variation,
        kappa=1 - form.shrinkage,
        first_stage=[_first_stage(form, index) for index in range(len(form.endogenous))],
        cragg_donald=cragg_donald,
        effective_f=form.covariance.select(lambda: cragg_donald, robust_f),
        overidentification=_overidentification(two_stage)
        if two_stage and over_identified
        else None,
        wu_hausman=_wu_hausman(two_stage, canonical) if two_stage else None,
        ols=ols.textbook().coefficients(names),
        liml=liml.coefficients(names) if liml else None,
        liml_kappa=1 + excess,
        fuller=fuller.textbook().coefficients(names) if fuller else None,
        fuller_kappa=1 + excess - 1 / form.nu,
    )


def _whitened(matrix: Floats, root: Floats) -> Floats | None:
    """`matrix` in units of the covariance root·root′; None if that is singular."""
    upper = accurate_cholesky(root @ root.T, SINGULAR)
    return None if upper is None else invert_upper(upper).T @ matrix


def _first_stage_root(form: EquationForm, combination: Floats, sandwich: Sandwich) -> Floats:
    scores = Scaled(form.rows.excluded, np.dot(form.score_errors[:, 1:], combination))
    return sandwich.root_of_parts([scores], [], len(form.rotation) + form.absorbed_degrees)


def _first_stage(form: EquationForm, index: int) -> FirstStage:
    projection, errors = form.excluded[:, index + 1], form.errors[:, index + 1]
    explained, unexplained = projection.dot(projection), errors.dot(errors)

    def sandwich_form(sandwich: Sandwich) -> Floats | None:
        alone = np.eye(len(form.endogenous))[index]
        return _whitened(projection, _first_stage_root(form, alone, sandwich))

    whitened = form.covariance.select(
        lambda: projection * np.sqrt(form.nu / unexplained), sandwich_form
    )
    test = None
    if whitened is not None:
        statistic = float(whitened @ whitened) / form.n_instruments
        degrees = form.covariance.degrees(form.nu)
        test = f_test("first_stage", statistic, form.n_instruments, degrees)
    return FirstStage(form.endogenous[index], test, float(explained / (explained + unexplained)))


def _overidentification(two_stage: KClass) -> HypothesisTest | None:
    form = two_stage.form
    restrictions = form.n_instruments - len(form.endogenous)

    def sargan() -> HypothesisTest | None:
        explained = float(two_stage.instrumented_residual @ two_stage.instrumented_residual)
        statistic = form.n_free * explained / two_stage.residual_sum
        return chi_squared_test("sargan", statistic, restrictions)

    def hansen(sandwich: Sandwich) -> HypothesisTest | None:
        if sandwich.n_groups <= form.n_instruments:
            return None
        scores = sandwich.sum_within(form.rows.excluded * two_stage.residuals[:, None])
        moments = _whitened(form.excluded, scores.T)
        if moments is None:
            return None
        fitted = np.linalg.qr(moments[:, 1:])[0]
        left = moments[:, 0] - fitted @ (fitted.T @ moments[:, 0])
        # Effects that the clusters don't nest shrink the residuals, however much data there is.
        kept = 1 - max(form.absorbed_degrees - 1, 0) / (sandwich.n_obs - 1)
        return chi_squared_test("hansen_j", kept * float(left @ left), restrictions)

    return form.covariance.select(sargan, hansen)


def _wu_hausman(two_stage: KClass, canonical: Canonical) -> HypothesisTest | None:
    """The F test of the first-stage residuals, added to the equation as regressors."""
    form, size, total = two_stage.form, len(two_stage.slopes), two_stage.residual_sum
    degrees = form.n_free - form.n_coefficients - size
    if canonical.unexplained[0] < SINGULAR:
        return None
    effect = two_stage.remaining_residual @ canonical.errors / canonical.unexplained
    remaining = total - float(effect**2 @ canonical.unexplained)
    if remaining < SINGULAR * total:
        return None

    def model_based() -> float | None:
        precisions = canonical.explained * canonical.unexplained
        return float(effect**2 @ precisions) * degrees / remaining

    def sandwich_form(sandwich: Sandwich) -> float | None:
        errors = form.rows.errors[:, 1:]
        loadings = np.dot(errors, canonical.basis / canonical.unexplained)
        loadings -= np.dot(form.rows.excluded, canonical.excluded / canonical.explained)
        residuals = two_stage.residuals - np.dot(errors, canonical.basis @ effect)
        if isinstance(sandwich, ClusterJackknife):
            bases = [
                form.rows.included,
                np.dot(form.rows.excluded, canonical.excluded / np.sqrt(canonical.explained)),
                np.dot(errors, canonical.basis / np.sqrt(canonical.unexplained)),
            ]
            residuals = sandwich.left_out(bases, residuals).residuals
        count = form.n_coefficients + size + form.absorbed_degrees
        root = sandwich.root_of_parts([Scaled(loadings, residuals)], [], count)
        whitened = _whitened(effect, root)
        return None if whitened is None else float(whitened @ whitened)

    if (statistic := form.covariance.select(model_based, sandwich_form)) is None:
        return None
    return f_test("wu_hausman", statistic / size, size, form.covariance.degrees(degrees))
