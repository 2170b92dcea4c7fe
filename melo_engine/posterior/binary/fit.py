"""A binary regression on standardised regressors: prior, posterior mode and maximum likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import Datum, Numbers
from melo_engine.common.options import Options
from melo_engine.data.design.outcomes import COUNTS_HINT
from melo_engine.data.sample import FREQUENCY, PERIOD, Sample
from melo_engine.inference.covariance import covariance_of
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.numerics.arrays import (
    Floats,
    Mask,
    coefficient_names,
    finite_array,
    require_rows,
    row_norms,
)
from melo_engine.numerics.factor import Factor, invert_upper, triangulate
from melo_engine.posterior.binary.density import Density, Ellipsoid
from melo_engine.posterior.binary.dispersion import dispersion_warnings
from melo_engine.posterior.binary.gibbs import gibbs_obstacle
from melo_engine.posterior.binary.links import LINKS, Family
from melo_engine.posterior.binary.separation import (
    is_separated,
    separated_levels,
    separated_rows,
    separating_columns,
)
from melo_engine.posterior.reporting import Values
from melo_engine.results.types import Coefficient
from melo_engine.results.warning_codes import ResultWarning

VAGUE_SD = 100.0
SEPARATION_SD = 2.5
IDENTIFIED = 1e-7
CANNOT_ABSORB = (
    "is for linear models: a probit's or logit's effects cannot be removed by demeaning. List the "
    "column in the regressors and in `categorical` instead, if each level has many observations."
)


@dataclass(frozen=True)
class NormalPrior:
    """Independent normals in the data's units: one number, or one each, intercept first."""

    mean: Datum | Numbers = 0.0
    """One number for all, or one for each coefficient, the intercept first."""
    variance: Datum | Numbers = 1e4
    """One number for all, or one for each coefficient, the intercept first."""


@dataclass(frozen=True)
class BinaryFit:
    """Coefficients are held for orthonormal regressors; `to_raw` gives the data's units."""

    names: list[str]
    density: Density
    mode: Ellipsoid
    maximum_likelihood: Ellipsoid | None
    to_raw: Floats
    n_rarer: int
    """The count of the rarer outcome."""
    covariance: Covariance
    prior: str
    warnings: list[ResultWarning]
    frequencies: Floats | None
    overlap: "Overlap | None" = None
    """Under quasi-complete separation."""

    @property
    def n_obs(self) -> int:
        return self.covariance.n_obs

    @property
    def n_rows(self) -> int:
        return len(self.density.rows)

    @property
    def reference_degrees(self) -> float:
        return self.covariance.degrees(self.n_obs - len(self.mode.centre))

    @property
    def large_sample_degrees(self) -> float:
        """For the sets that invert a test on the likelihood, which is normal or χ²."""
        return self.covariance.degrees(math.inf)

    @cached_property
    def log_likelihood(self) -> float | None:
        if self.maximum_likelihood is None:
            return None
        return float(self.density.derivatives(self.maximum_likelihood.centre)[0].sum())

    @property
    def best(self) -> Ellipsoid:
        """Maximum likelihood or, under separation, the posterior mode."""
        return self.maximum_likelihood or self.mode

    def sampling_root(self, gradients: Floats) -> Floats:
        """A root of the covariance of gradients·β̂ in the data's units, on observed information."""
        whitened = gradients @ self.to_raw @ self.best.root

        def influence() -> Floats:
            rows, slope = self.density.rows, self.density.derivatives(self.best.centre)[1]
            return np.asarray(rows @ (self.best.root @ whitened.T) * slope[:, None])

        return self.covariance.root(lambda: whitened, influence)

    def cluster_warnings(self, names: Sequence[str], gradients: Floats) -> list[ResultWarning]:
        """Counts the clusters that bear on each gradient·β̂, in the data's units."""

        def row_weights() -> Floats:
            rows, root = self.density.rows, self.best.root
            index, derivatives = rows @ self.best.centre, self.density.link.derivatives
            information = derivatives(index)[1] * derivatives(-index)[1]
            if self.density.weights is not None:
                # The variance of a row's score: a weight scales it twice, and its copies once.
                copies = 1 if self.frequencies is None else self.frequencies
                information *= self.density.weights**2 / copies
            effects = root @ (gradients @ self.to_raw @ root).T
            return np.asarray(rows * np.sqrt(information)[:, None] @ effects)

        return self.covariance.warnings(names, row_weights)

    def coefficients(self) -> list[Coefficient] | None:
        if self.maximum_likelihood is None:
            return None
        root = self.sampling_root(np.eye(len(self.names)))
        return Values(self.to_raw @ self.best.centre, root).coefficients(self.names)


@dataclass(frozen=True)
class Overlap:
    """The rows that are not separated. The likelihood's supremum is their maximum (Albert and
    Anderson, 1984), so what they identify keeps its plug-in and its sets."""

    fit: BinaryFit
    to_raw: Floats
    """That of the fit to all rows."""
    unidentified: Floats
    """An orthonormal basis of the directions in which these rows don't vary."""

    def identifies(self, gradients: Floats) -> Mask:
        """For each gradient·β in the data's units."""
        turned = gradients @ self.to_raw
        return np.asarray(row_norms(turned @ self.unidentified) <= IDENTIFIED * row_norms(turned))


def fit_binary(
    sample: Sample,
    outcome: str,
    regressors: Sequence[str],
    family: Family,
    intercept: bool,
    prior: NormalPrior | None,
    options: Options,
) -> BinaryFit:
    options.require_sampler("A probit or logit posterior")
    if options.algorithm == "gibbs" and (obstacle := gibbs_obstacle(sample, family)):
        raise InputError("invalid_request", f"The Gibbs sampler {obstacle}. Leave `algorithm` out.")
    if sample.effects:
        raise InputError("invalid_request", f"`absorb` {CANNOT_ABSORB}")
    outcomes, *columns = sample.columns([outcome, *regressors])
    names = coefficient_names(regressors, intercept)
    n_rows, size = len(outcomes), len(names)
    weights, frequencies = sample.weights, sample.carried.get(FREQUENCY)
    require_rows(sample.n_obs, size + 1)
    require_rows(n_rows, size)
    n_events = _count_events(outcome, outcomes, frequencies)
    rows: Floats = np.ones((n_rows, 1))
    upper: Floats = np.ones((1, 1))
    if columns:
        factor = Factor.of(regressors, columns, intercept)
        factor.require_independent()
        upper = factor.upper / math.sqrt(n_rows)
        rows = factor.combine(invert_upper(upper))
    rows *= (2 * outcomes - 1)[:, None]
    separated = is_separated(rows)
    if weights is not None:
        turn = _weighted_factor(rows, weights)
        rows, upper = rows @ invert_upper(turn), turn @ upper
    # Products over the rows are quicker with each column in one piece.
    rows = np.asfortranarray(rows)
    to_raw = invert_upper(upper)
    # The standardised coefficients: mean 0 (given an intercept) and population s.d. 1.
    to_standard = np.linalg.norm(upper[int(intercept) :], axis=0)[:, None] * to_raw
    if intercept:
        to_standard[0] = np.eye(size)[0]

    if prior is None:
        spread = SEPARATION_SD if separated else VAGUE_SD
        density = Density(LINKS[family], rows, to_standard / spread, np.zeros(size), weights)
        description = f"N(0, {spread:g}^2) on each coefficient of the standardised regressors"
    else:
        mean, spreads = _prior_moments(prior, names)
        density = Density(LINKS[family], rows, to_raw / spreads[:, None], mean / spreads, weights)
        description = (
            f"normal, as given: mean {quote(prior.mean)}, variance {quote(prior.variance)}"
        )
    mode = density.peak(np.zeros(size))
    covariance = covariance_of(sample, options)
    warnings, maximum_likelihood = [], None
    if separated:
        certain = separated_rows(rows)
        culprits = separated_levels(sample, certain) or quote_all(
            names[i] for i in separating_columns(rows @ np.linalg.inv(to_standard), intercept)
        )
        warnings.append(_separation_warning(culprits, certain, prior is None))
    else:
        maximum_likelihood = density.without_prior().peak(
            _without_prior(density, mode) if prior is None else np.zeros(size)
        )
    centre = (maximum_likelihood or mode).centre
    warnings += dispersion_warnings(sample, density, centre, options)
    fit = BinaryFit(
        names,
        density,
        mode,
        maximum_likelihood,
        to_raw,
        min(n_events, sample.n_obs - n_events),
        covariance,
        description,
        warnings,
        frequencies,
    )
    return replace(fit, overlap=_overlap(fit, sample, ~certain, options)) if separated else fit


def _overlap(fit: BinaryFit, sample: Sample, kept: Mask, options: Options) -> Overlap | None:
    """None where those rows are too few for a standard error."""
    density = fit.density
    _, strengths, directions = np.linalg.svd(triangulate(density.rows[kept]))
    rank = np.count_nonzero(strengths > IDENTIFIED * strengths[0])
    carried = {PERIOD: np.arange(float(fit.n_rows))} | sample.carried
    rest = Sample([""], [np.ones(kept.sum())], {role: each[kept] for role, each in carried.items()})
    if not 0 < rank < rest.n_obs:
        return None
    try:
        covariance = covariance_of(rest, options)
    except InputError:
        return None
    basis = directions[:rank].T / strengths[:rank] * math.sqrt(rest.n_rows)
    rows = density.rows[kept] @ basis
    reduced = replace(density, rows=rows, weights=rest.weights).without_prior()
    peak = reduced.peak(np.zeros(rank))
    on_rest = replace(
        fit,
        density=reduced,
        mode=peak,
        maximum_likelihood=peak,
        to_raw=fit.to_raw @ basis,
        covariance=covariance,
        frequencies=rest.carried.get(FREQUENCY),
    )
    return Overlap(on_rest, fit.to_raw, directions[rank:].T)


def _without_prior(density: Density, mode: Ellipsoid) -> Floats:
    """Newton's first step from the mode toward maximum likelihood, if it is a short one."""
    gap = density.prior_root @ mode.centre - density.prior_target
    pull = gap @ density.prior_root @ mode.root
    return mode.centre + mode.root @ pull if pull @ pull < 0.01 else mode.centre


def _weighted_factor(rows: Floats, weights: Floats) -> Floats:
    """The upper root of the rows' weighted mean square, with a positive diagonal."""
    upper = np.asarray(np.linalg.qr(rows * np.sqrt(weights / weights.sum())[:, None], mode="r"))
    return np.asarray(upper * np.sign(upper.diagonal())[:, None])


def _count_events(name: str, outcomes: Floats, frequencies: Floats | None) -> int:
    other = outcomes[(outcomes != 0) & (outcomes != 1)]
    if other.size:
        raise InputError(
            "invalid_outcome",
            f"The outcome {quote(name)} must be 0 or 1, not {other[0]:g}. {COUNTS_HINT}",
        )
    if outcomes.min() == outcomes.max():
        raise InputError(
            "constant_column",
            f"The outcome {quote(name)} is constant. The data needs events and non-events.",
        )
    return int(outcomes.sum() if frequencies is None else outcomes @ frequencies)


def _prior_moments(prior: NormalPrior, names: list[str]) -> tuple[Floats, Floats]:
    mean = finite_array(prior.mean, "prior.mean")
    variance = finite_array(prior.variance, "prior.variance")
    if not {mean.shape, variance.shape} <= {(), (len(names),)} or variance.min() <= 0:
        raise InputError(
            "invalid_request",
            f"prior.mean and prior.variance each need one number, or {len(names)} in the order "
            f"{quote_all(names)}; variances are positive.",
        )
    return np.broadcast_to(mean, len(names)), np.broadcast_to(np.sqrt(variance), len(names))


def _separation_warning(culprits: str, certain: Mask, default_prior: bool) -> ResultWarning:
    prior = (
        f"the weakly informative prior N(0, {SEPARATION_SD}²)" if default_prior else "your prior"
    )
    if certain.all():
        extent = "all rows. Maximum likelihood then doesn't exist, so the plug-in is null."
    else:
        extent = (
            f"{certain.sum():,} of {len(certain):,} rows. The plug-in and the robust set leave "
            "those rows out, and are null for what the other rows cannot tell."
        )
    message = f"{culprits} predicts the outcome perfectly in {extent} MELO uses {prior}."
    return ResultWarning("separation", message)
