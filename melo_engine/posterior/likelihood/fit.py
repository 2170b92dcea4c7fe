"""A regression by its likelihood: the posterior's mode, and maximum likelihood where it exists."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.common.options import Options
from melo_engine.data.design.subsample import subsample
from melo_engine.data.sample import FREQUENCY, Sample
from melo_engine.inference.covariance import covariance_of
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.numerics.arrays import Floats, Mask, coefficient_names, require_rows, row_norms
from melo_engine.numerics.factor import invert_upper, triangulate
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.density import Density, Ellipsoid
from melo_engine.posterior.likelihood.gibbs import refuse_unsuited_gibbs
from melo_engine.posterior.likelihood.prior import NormalPrior, with_default_prior, with_given_prior
from melo_engine.posterior.likelihood.separation import (
    is_separated,
    separated_levels,
    separated_rows,
    separating_columns,
    separation_warning,
)
from melo_engine.posterior.reporting import Values
from melo_engine.results.types import Coefficient
from melo_engine.results.warning_codes import ResultWarning

IDENTIFIED = 1e-7


@dataclass(frozen=True)
class LikelihoodFit:
    """Coefficients are held for orthonormal regressors; `to_raw` gives the data's units."""

    names: list[str]
    density: Density
    mode: Ellipsoid
    maximum_likelihood: Ellipsoid | None
    to_raw: Floats
    support: float
    """See `Likelihood.support_of`."""
    covariance: Covariance
    prior: str
    warnings: list[ResultWarning]
    frequencies: Floats | None
    overlap: "Overlap | None" = None
    """Under quasi-complete separation."""

    @property
    def likelihood(self) -> Likelihood:
        return self.density.likelihood

    @property
    def n_obs(self) -> int:
        return self.covariance.n_obs

    @property
    def size(self) -> int:
        """The number of free coefficients."""
        return len(self.mode.centre)

    @property
    def n_rows(self) -> int:
        return len(self.likelihood.rows)

    @property
    def reference_degrees(self) -> float:
        return self.covariance.degrees(self.n_obs - self.size)

    @property
    def large_sample_degrees(self) -> float:
        """For the sets that invert a test on the likelihood, which is normal or χ²."""
        return self.covariance.degrees(math.inf)

    @cached_property
    def log_likelihood(self) -> float | None:
        if self.maximum_likelihood is None:
            return None
        return float(self.likelihood.derivatives(self.maximum_likelihood.centre).height)

    @property
    def best(self) -> Ellipsoid:
        """Maximum likelihood or, under separation, the posterior mode."""
        return self.maximum_likelihood or self.mode

    def sampling_root(self, gradients: Floats) -> Floats:
        """A root of the covariance of gradients·β̂ in the data's units, on observed information."""
        whitened = gradients @ self.to_raw @ self.best.root
        return self.covariance.root(
            lambda: whitened,
            lambda: self.likelihood.scores(self.best.centre, self.best.root @ whitened.T),
        )

    def cluster_warnings(self, names: Sequence[str], gradients: Floats) -> list[ResultWarning]:
        """Counts the clusters that bear on each gradient·β̂, in the data's units."""

        def row_weights() -> Floats:
            root, weights = self.best.root, self.likelihood.weights
            effects = root @ (gradients @ self.to_raw @ root).T
            spreads = self.likelihood.score_spreads(self.best.centre, effects)
            if weights is not None:
                # The variance of a row's score: a weight scales it twice, and its copies once.
                copies = 1 if self.frequencies is None else self.frequencies
                spreads *= (weights / np.sqrt(copies))[:, None]
            return spreads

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

    fit: LikelihoodFit
    to_raw: Floats
    """That of the fit to all rows."""
    unidentified: Floats
    """An orthonormal basis of the directions in which these rows don't vary."""
    separated: Mask
    """The other rows."""

    def identifies(self, gradients: Floats) -> Mask:
        """For each gradient·β in the data's units."""
        turned = gradients @ self.to_raw
        return np.asarray(row_norms(turned @ self.unidentified) <= IDENTIFIED * row_norms(turned))


def fit_likelihood(
    family: type[Likelihood],
    sample: Sample,
    outcome: str,
    regressors: Sequence[str],
    intercept: bool,
    options: Options,
    prior: NormalPrior | None = None,
) -> LikelihoodFit:
    refuse_unsuited_gibbs(family, sample, options)
    names = coefficient_names(regressors, intercept)
    require_rows(sample.n_obs, len(names) + 1)
    require_rows(sample.n_rows, len(names))
    likelihood, upper = family.of(sample, outcome, regressors, intercept)
    observations = likelihood.observations(sample)
    require_rows(observations.n_obs, len(names) + 1)
    has_maximum = not is_separated(likelihood.recession_rows())
    if (weights := likelihood.row_weights) is not None:
        turn = _weighted_factor(likelihood.rows, weights)
        likelihood, upper = likelihood.turned(invert_upper(turn)), turn @ upper
    to_raw = invert_upper(upper)
    # The standardised coefficients: mean 0 (given an intercept) and population s.d. 1.
    to_standard = np.linalg.norm(upper[int(intercept) :], axis=0)[:, None] * to_raw
    if intercept:
        to_standard[0] = np.eye(len(names))[0]

    if prior is None:
        density, description = with_default_prior(likelihood, to_standard, not has_maximum)
    else:
        density, description = with_given_prior(likelihood, to_raw, prior, names)
    mode = density.peak(likelihood.start())
    maximum = None
    if has_maximum:
        start = _toward_maximum(density, mode) if prior is None else likelihood.start()
        maximum = Density.flat(likelihood).peak(start)
    fit = LikelihoodFit(
        names,
        density,
        mode,
        maximum,
        to_raw,
        family.support_of(sample, outcome),
        covariance_of(observations, options),
        description,
        likelihood.warnings(sample, (maximum or mode).centre, options),
        observations.carried.get(FREQUENCY),
    )
    if has_maximum:
        return fit
    rows = likelihood.recession_rows()
    separated = separated_rows(rows)
    culprits = separated_levels(sample, separated) or quote_all(
        names[i] for i in separating_columns(rows @ np.linalg.inv(to_standard), intercept)
    )
    return replace(
        fit,
        warnings=[separation_warning(culprits, separated, prior is None), *fit.warnings],
        overlap=_overlap(fit, observations, separated, options),
    )


def _overlap(
    fit: LikelihoodFit, observations: Sample, separated: Mask, options: Options
) -> Overlap | None:
    """None where those rows are too few for a standard error."""
    likelihood, kept = fit.likelihood.without(separated)
    if not kept.any():
        return None
    _, strengths, directions = np.linalg.svd(triangulate(likelihood.rows))
    rank = np.count_nonzero(strengths > IDENTIFIED * strengths[0])
    rest = subsample(replace(observations, values=observations.values[:1], comparisons=[]), kept)
    if not 0 < rank < rest.n_obs:
        return None
    try:
        covariance = covariance_of(rest, options)
    except InputError:
        return None
    basis = directions[:rank].T / strengths[:rank] * math.sqrt(len(likelihood.rows))
    density = Density.flat(likelihood.turned(basis))
    peak = density.peak(density.likelihood.start())
    on_rest = replace(
        fit,
        density=density,
        mode=peak,
        maximum_likelihood=peak,
        to_raw=fit.to_raw @ basis,
        covariance=covariance,
        frequencies=rest.carried.get(FREQUENCY),
    )
    return Overlap(on_rest, fit.to_raw, directions[rank:].T, separated)


def _toward_maximum(density: Density, mode: Ellipsoid) -> Floats:
    """Newton's first step from the mode toward maximum likelihood, if it is a short one."""
    step = -density.prior_score(mode.centre) @ mode.root
    return mode.centre + mode.root @ step if step @ step < 0.01 else mode.centre


def _weighted_factor(rows: Floats, weights: Floats) -> Floats:
    """The upper root of the rows' weighted mean square, with a positive diagonal."""
    upper = np.asarray(np.linalg.qr(rows * np.sqrt(weights / weights.sum())[:, None], mode="r"))
    return np.asarray(upper * np.sign(upper.diagonal())[:, None])
