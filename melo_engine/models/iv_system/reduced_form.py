"""The system's reduced form Y = ZB + U, and each equation's view of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import Name, Names, SomeNames, Title
from melo_engine.common.options import Options
from melo_engine.data.design.within import Within
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import covariance_of
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.models.iv_system.jackknife import LeftOut
from melo_engine.numerics.arrays import Floats, coefficient_names, require_distinct
from melo_engine.numerics.factor import Factor, invert_upper, orthonormalise
from melo_engine.numerics.levels import LevelFactor, LevelSplit


@dataclass(frozen=True)
class Equation:
    """One structural equation. Each variable is a column, or an expression over columns."""

    outcome: Name
    """The left-hand side."""
    endogenous: SomeNames
    """The regressors that need instruments."""
    exogenous: Names = ()
    """The other regressors. They also instrument the other equations."""
    name: Title | None = None
    """Labels its estimates. By default the outcome's name, numbered if equations share it."""


@dataclass(frozen=True)
class EquationRows:
    """An equation row by row: net of the fixed effects, and times the root of the row's weight."""

    included: Floats
    """An orthonormal basis of W; with `levels`, of W net of them."""
    excluded: Floats
    """An orthonormal basis of the excluded instruments, net of W."""
    errors: Floats
    """The reduced-form residuals of [y, X]."""
    levels: LevelSplit | None
    """Where W has dummies that are kept as codes."""


@dataclass(frozen=True)
class EquationForm:
    """y = Xβ + Wδ + u in orthonormal coordinates. Matrices have the columns [y, X]."""

    name: str
    endogenous: list[str]
    exogenous: list[str]
    """W's names, the intercept first."""
    own: list[int]
    """W's positions in `factor`."""
    positions: list[int]
    """Of [y, X] among the system's endogenous variables."""
    rotation: Floats
    """From the system's basis of Z to this equation's: W first, then the excluded instruments."""
    included: Floats
    """The projection on W."""
    excluded: Floats
    """The projection on the excluded instruments: [π, Γ], whitened so that A = I."""
    errors: Floats
    """T, with T′T = S."""
    to_coefficients: Floats
    """From β, and the projection of y on W, to (β, δ): δ is least squares of y − Xβ on W."""
    outcome_variation: float
    """The total sum of squares of y."""
    within: Within
    absorbed_degrees: int
    """The absorbed degrees of freedom that a sandwich counts."""
    covariance: Covariance
    factor: Factor
    """Of the whole system: Z, then the endogenous variables."""
    sample: Sample

    @cached_property
    def rows(self) -> EquationRows:
        upper, size = self.factor.upper, len(self.rotation)
        inverse, places = invert_upper(upper[:size, :size]), np.add(self.positions, size)
        weights = np.zeros((len(upper), size + len(places)))
        weights[:size] = inverse @ np.hstack([self.rotation, -upper[:size, places]])
        weights[places, size:] = np.eye(len(places))
        split, n_rows, levels = len(self.own), len(self.factor.columns[0]), None
        # The last two are narrow and much used, so each of their columns is kept together.
        narrow = np.empty((n_rows, weights.shape[1] - split), order="F")
        if isinstance(self.factor, LevelFactor):
            levels = self.factor.split(self.own)
            included = levels.basis
            self.factor.combine_into((weights[:, split:], narrow))
        else:
            included = np.empty((n_rows, split))
            self.factor.combine_into((weights[:, :split], included), (weights[:, split:], narrow))
        return EquationRows(included, narrow[:, : size - split], narrow[:, size - split :], levels)

    @cached_property
    def left_out(self) -> LeftOut | None:
        """Under the cluster jackknife."""
        if not isinstance(self.covariance, ClusterJackknife):
            return None
        rows = self.rows
        return LeftOut.of(self.covariance, rows.included, rows.excluded, rows.errors, self.excluded)

    @property
    def score_errors(self) -> Floats:
        """The residuals in the rows' influences on the reduced form."""
        return self.left_out.errors if self.left_out else self.rows.errors

    @property
    def names(self) -> list[str]:
        """Of the coefficients."""
        return self.endogenous + self.exogenous

    @property
    def n_instruments(self) -> int:
        return len(self.excluded)

    @property
    def n_coefficients(self) -> int:
        return len(self.endogenous) + len(self.exogenous)

    @property
    def n_free(self) -> int:
        """The observations, less the absorbed degrees of freedom."""
        return self.within.n_obs - self.within.absorbed

    @property
    def nu(self) -> int:
        return self.n_free - len(self.rotation)

    @property
    def degrees(self) -> float:
        """Of the coefficients' t statistics."""
        return self.covariance.degrees(self.n_free - self.n_coefficients)

    @property
    def shrinkage(self) -> float:
        """1 − κ = L / (ν − m − 1), where m counts the columns of this equation's [y, X]."""
        return self.n_instruments / (self.nu - len(self.positions) - 1)

    def coefficients(self, slopes: Floats) -> Floats:
        return np.asarray(self.to_coefficients @ np.concatenate([slopes, self.included[:, 0]]))


def fit_reduced_form(
    sample: Sample,
    equations: Sequence[Equation],
    instruments: Sequence[str],
    intercept: bool,
    options: Options,
) -> list[EquationForm]:
    labels = equation_names(equations)
    exogenous, endogenous = _variables(equations, labels, instruments)
    within = Within(sample)
    intercept = intercept and not within.absorbed
    size = len(coefficient_names(exogenous, intercept))
    # The posterior mean of Σ exists only for ν > m + 1.
    within.require_rows(size + max(1 + len(each.endogenous) for each in equations) + 2)
    factor = within.factor_of(sample, exogenous + endogenous, intercept)
    index = {name: position for position, name in enumerate(factor.names)}
    start = int(intercept)
    singular = bool(factor.dependency())
    if singular:
        _refuse_what_is_unidentified(factor, size)

    projection, errors = factor.upper[:size, size:], factor.upper[size:, size:]
    covariance = covariance_of(sample, options)
    absorbed_degrees = within.non_nested_degrees(covariance.nests)

    forms = []
    for label, equation in zip(labels, equations, strict=True):
        own = [*range(start), *(index[name] for name in equation.exogenous)]
        outcome, *regressors = (index[name] for name in (equation.outcome, *equation.endogenous))
        if singular:
            factor.require_independent([*own, *regressors, outcome], equation.outcome)
        positions = [position - size for position in (outcome, *regressors)]
        order = own + sorted(set(range(size)) - set(own))
        rotation: Floats = np.eye(size)
        upper = factor.upper
        if order != sorted(order):
            rotation, upper = orthonormalise(factor.upper[:size].take(order, axis=1))
        (outcomes,) = sample.columns([equation.outcome])
        rotated = rotation.T @ projection.take(positions, axis=1)
        forms.append(
            EquationForm(
                name=label,
                endogenous=list(equation.endogenous),
                exogenous=[factor.names[position] for position in own],
                own=own,
                positions=positions,
                rotation=rotation,
                included=rotated[: len(own)],
                excluded=rotated[len(own) :],
                errors=errors.take(positions, axis=1),
                to_coefficients=_to_coefficients(upper[: len(own), : len(own)], rotated),
                outcome_variation=within.variation(factor, outcome, outcomes),
                within=within,
                absorbed_degrees=absorbed_degrees,
                covariance=covariance,
                factor=factor,
                sample=sample,
            )
        )
    return forms


def _to_coefficients(upper: Floats, rotated: Floats) -> Floats:
    """`upper` is W's triangular factor, and the first rows of `rotated` project [y, X] on W."""
    n_slopes, inverse = rotated.shape[1] - 1, invert_upper(upper)
    matrix = np.eye(n_slopes + len(upper))
    matrix[n_slopes:, :n_slopes] = -inverse @ rotated[: len(upper), 1:]
    matrix[n_slopes:, n_slopes:] = inverse
    return matrix


def _refuse_what_is_unidentified(factor: Factor, size: int) -> None:
    """S may be singular, as under an accounting identity, but no one variable may be noiseless."""
    factor.require_independent(range(size))
    for position in range(size, len(factor.names)):
        factor.require_independent([*range(size), position], factor.names[position])


def equation_names(equations: Sequence[Equation]) -> list[str]:
    wanted = [equation.name or equation.outcome for equation in equations]
    names = [
        name if equation.name or wanted.count(name) == 1 else f"{name}_{number}"
        for number, (equation, name) in enumerate(zip(equations, wanted, strict=True), start=1)
    ]
    require_distinct(names, "Give each equation its own name.")
    return names


def _variables(
    equations: Sequence[Equation], labels: Sequence[str], instruments: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The system's exogenous and endogenous variables, once each."""
    included = dict.fromkeys(name for equation in equations for name in equation.exogenous)
    endogenous = dict.fromkeys(name for eq in equations for name in (eq.outcome, *eq.endogenous))
    require_distinct(
        [*included, *instruments, *endogenous],
        "A variable is endogenous, an exogenous regressor, or an instrument in no equation.",
    )
    for label, equation in zip(labels, equations, strict=True):
        require_distinct([equation.outcome, *equation.endogenous, *equation.exogenous])
        n_excluded = len(included) + len(instruments) - len(equation.exogenous)
        if n_excluded < len(equation.endogenous):
            raise InputError(
                "under_identified",
                f"Equation {quote(label)} is under-identified: it has {n_excluded} excluded "
                f"instruments for {len(equation.endogenous)} endogenous regressors "
                f"({quote_all(equation.endogenous)}). Add to `instruments`.",
            )
    return [*included, *instruments], list(endogenous)
