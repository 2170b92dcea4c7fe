"""The posterior Σ⁻¹ ~ Wishart(ν, S⁻¹), μ | Σ ~ N(μ̂, Σ/κ), with priors as extra periods."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.common.errors import InputError, did_you_mean, quote_all
from melo_engine.common.fields import DataByName, Datum, Matrix, NonNegative, Numbers
from melo_engine.models.portfolio.constraints.exclusion import Universe
from melo_engine.models.portfolio.moments.black_litterman import ImpliedMeans, MarketViews
from melo_engine.models.portfolio.moments.mean_shrinkage import (
    MeanShrinkage,
    bayes_stein,
    distance_calibration,
    hierarchical,
)
from melo_engine.models.portfolio.moments.sample import SampleMoments
from melo_engine.numerics.arrays import Floats, chosen, finite_array, symmetric_matrix
from melo_engine.numerics.factor import (
    accurate_cholesky,
    first_dependency,
    invert_upper,
    triangulate,
)

Shrinkage = Literal["ledoit_wolf", "correlation"]
SINGULAR = 1e-13
STRONGEST_SHRINKAGE = 1 - 1e-9
"""An intensity of one would be a prior of infinite weight."""


@dataclass(frozen=True)
class PortfolioPrior:
    """The caller's views, each worth so many periods of data. Either pair may be left out."""

    mean: Datum | Numbers | DataByName | None = None
    """Returns per period, with the risk-free rate in them: one for all assets, or one for each."""
    mean_periods: NonNegative = 0.0
    """The periods of data that `mean` is worth."""
    covariance: Matrix | None = None
    """The covariance per period, in the order of the assets."""
    covariance_periods: NonNegative = 0.0
    """The periods of data that `covariance` is worth."""


def investable_prior(prior: PortfolioPrior | None, universe: Universe) -> PortfolioPrior | None:
    """Without the views on excluded assets. Means by name may leave those out."""
    if prior is None or universe.is_whole:
        return prior
    kept, mean, covariance = universe.investable, prior.mean, prior.covariance
    if isinstance(mean, Mapping):
        mean = dict.fromkeys(universe.excluded, 0.0) | dict(mean)
    if mean is not None:
        mean = np.broadcast_to(_mean_view(mean, universe.assets), kept.shape)[kept]
    if covariance is not None:
        covariance = symmetric_matrix(covariance, len(kept), "prior.covariance")[np.ix_(kept, kept)]
    return replace(prior, mean=mean, covariance=covariance)


@dataclass(frozen=True)
class Posterior:
    sample: SampleMoments
    mean: Floats
    scatter: Floats
    nu: float
    kappa: float
    upper: Floats
    """R, with R′R = S."""
    inverse: Floats
    """R⁻¹."""
    prior_gap: Floats | None
    """The sample mean minus the prior's."""
    intensity: float | None
    description: str
    unshrunk: "Posterior | None" = None
    """Where the means were shrunk, the posterior before that."""
    mean_intensity_slope: float = 0.0
    """The change in `mean_intensity` for a unit more of the distance between the means."""
    diagonal_odds: float = 0.0
    """Where the correlations were shrunk, the multiple of the sample's diagonal that S has."""
    implied: ImpliedMeans | None = None
    """Where Black and Litterman's means replace the sample's."""

    @property
    def mean_intensity(self) -> float | None:
        """The shrinkage's weight on the common mean."""
        return None if self.unshrunk is None else 1 - self.unshrunk.kappa / self.kappa


PosteriorOf = Callable[[SampleMoments], Posterior]


def form_posterior(
    sample: SampleMoments,
    shrinkage: Shrinkage | None,
    prior: PortfolioPrior | None,
    mean_shrinkage: MeanShrinkage | None = None,
    views: MarketViews | None = None,
) -> Posterior:
    prior = _checked(prior or PortfolioPrior(), shrinkage, mean_shrinkage)
    count, periods = len(sample.assets), sample.n_periods
    mean, scatter, nu, kappa = sample.mean, sample.scatter, periods - 1.0, float(periods)
    prior_gap = intensity = None
    parts, diagonal_odds = [], 0.0
    if shrinkage:
        of_correlation = shrinkage == "correlation"
        intensity = min(ledoit_wolf_intensity(sample, of_correlation), STRONGEST_SHRINKAGE)
        odds = intensity / (1 - intensity)
        added = odds * scatter.diagonal() if of_correlation else odds * scatter.trace() / count
        scatter, diagonal_odds = scatter.copy(), odds * of_correlation
        scatter[np.diag_indices(count)] += added
        subject = "correlations" if of_correlation else "covariance"
        parts.append(f"Ledoit-Wolf shrinkage of the {subject}, worth {odds * nu:.6g} periods")
        nu += odds * nu
    elif prior.covariance is not None:
        scatter = scatter + prior.covariance_periods * _covariance_view(prior.covariance, count)
        parts.append(f"the given covariance, worth {prior.covariance_periods:g} periods")
        nu += prior.covariance_periods
    elif periods <= count:
        raise _too_few_periods(sample)
    if parts:
        _refuse_duplicates(sample)
    if prior.mean is not None:
        prior_gap = mean - (_mean_view(prior.mean, sample.assets) - sample.risk_free)
        nu, kappa = nu + 1, kappa + prior.mean_periods
        mean = mean - prior_gap * (prior.mean_periods / kappa)
        scatter = scatter + np.outer(prior_gap, prior_gap) * (periods * prior.mean_periods / kappa)
        parts.append(f"the given mean, worth {prior.mean_periods:g} periods")
    upper = accurate_cholesky(scatter)
    if upper is None:
        upper = _careful_factor(sample.assets, scatter, None if parts else sample.deviations)
    implied = ImpliedMeans(views, upper) if views else None
    if implied:
        mean = implied.mean
        parts.append(f"Black-Litterman means in place of the sample's, worth {kappa:g} periods")
    description = "; ".join(parts) or "Jeffreys'"
    posterior = Posterior(
        sample,
        mean,
        scatter,
        nu,
        kappa,
        upper,
        invert_upper(upper),
        prior_gap,
        intensity,
        description,
        diagonal_odds=diagonal_odds,
        implied=implied,
    )
    return _shrink_means(posterior, mean_shrinkage, parts) if mean_shrinkage else posterior


def _shrink_means(posterior: Posterior, rule: MeanShrinkage, parts: list[str]) -> Posterior:
    """By a prior that gives every asset the minimum-variance portfolio's mean."""
    periods, count = posterior.kappa, len(posterior.mean)
    whitened_ones, whitened_mean = posterior.inverse.sum(axis=0), posterior.mean @ posterior.inverse
    centre = float(whitened_ones @ whitened_mean / (whitened_ones @ whitened_ones))
    gap = posterior.mean - centre
    whitened_gap = gap @ posterior.inverse
    distance = periods * posterior.nu * float(whitened_gap @ whitened_gap)
    if rule == "bayes_stein":
        name, (intensity, slope) = "Bayes-Stein", bayes_stein(distance, count)
    else:
        sample = posterior.sample
        factor = distance_calibration(
            posterior.inverse, posterior.nu, sample.scatter, sample.n_periods
        )
        name, (intensity, slope) = rule, hierarchical(distance, count, factor)
    intensity = min(intensity, STRONGEST_SHRINKAGE)
    kappa = periods / (1 - intensity)
    scatter = posterior.scatter + np.outer(gap, gap) * (periods * intensity)
    upper = accurate_cholesky(scatter)
    if upper is None:
        upper = triangulate(np.vstack([posterior.upper, gap * math.sqrt(periods * intensity)]))
    part = f"{name} shrinkage of the means, worth {kappa - periods:.6g} periods"
    return replace(
        posterior,
        mean=posterior.mean - intensity * gap,
        scatter=scatter,
        nu=posterior.nu + 1,
        kappa=kappa,
        upper=upper,
        inverse=invert_upper(upper),
        prior_gap=gap,
        description="; ".join([*parts, part]),
        unshrunk=posterior,
        mean_intensity_slope=slope,
    )


def ledoit_wolf_intensity(sample: SampleMoments, standardised: bool = False) -> float:
    """Ledoit and Wolf's (2004) weight on a multiple of the identity."""
    if sample.deviations is None:
        raise InputError(
            "invalid_request", "Shrinkage is estimated from rows of data; with moments use a prior."
        )
    rows, scatter, periods = sample.deviations, sample.scatter, sample.n_periods
    if sample.history is not None and periods <= len(scatter):
        # So few rows cannot have the extended moments, and the rule compares them with their own.
        scatter = rows.T @ rows
    if standardised:
        scale = np.sqrt(scatter.diagonal())
        rows, scatter = rows / scale, scatter / scale / scale[:, None]
    squared = float(np.vdot(scatter, scatter))
    distance = squared - scatter.trace() ** 2 / len(scatter)
    lengths = np.einsum("ij,ij->i", rows, rows)
    noise = float(lengths @ lengths) - squared / periods
    return float(np.clip(noise / distance, 0, 1)) if distance > 0 and len(scatter) > 1 else 0.0


def _too_few_periods(sample: SampleMoments) -> InputError:
    count, periods = len(sample.assets), sample.n_periods
    cause = (
        f"There are {count} assets and only {periods} periods; the covariance needs more periods "
        "than assets. Send a longer history or fewer assets"
    )
    if sample.history is not None:
        youngest = chosen(sample.assets, np.isnan(sample.history[-periods - 1]))
        cause = (
            f"{quote_all(youngest)} has only {periods} returns. To be extended it is regressed on "
            f"the older assets, which takes {count + 1}. Leave it out"
        )
    return InputError(
        "too_few_rows", f"{cause}, or set shrinkage 'ledoit_wolf' or a prior covariance."
    )


def _checked(
    prior: PortfolioPrior, shrinkage: Shrinkage | None, mean_shrinkage: MeanShrinkage | None
) -> PortfolioPrior:
    if mean_shrinkage and prior.mean is not None:
        raise InputError(
            "invalid_request", "mean_shrinkage is a prior on the mean: use it or prior.mean."
        )
    for name, view, periods in (
        ("mean", prior.mean, prior.mean_periods),
        ("covariance", prior.covariance, prior.covariance_periods),
    ):
        if not 0 <= periods < 1e100 or (view is None) != (periods == 0):
            raise InputError(
                "invalid_request", f"prior.{name} and a positive prior.{name}_periods go together."
            )
    if shrinkage and prior.covariance is not None:
        raise InputError(
            "invalid_request", "Shrinkage is a prior on the covariance: use it or prior.covariance."
        )
    return prior


def _mean_view(values: ArrayLike | Mapping[str, float], assets: list[str]) -> Floats:
    if isinstance(values, Mapping):
        if odd := values.keys() ^ set(assets):
            unknown = sorted(map(str, odd - set(assets)))
            raise InputError(
                "invalid_request",
                "`prior.mean` must name every asset and no other; see "
                f"{quote_all(sorted(odd, key=str))}."
                + (did_you_mean(unknown[0], assets) if unknown else ""),
            )
        values = [values[asset] for asset in assets]
    view, count = finite_array(values, "prior.mean"), len(assets)
    if view.shape not in ((), (count,)):
        raise InputError(
            "invalid_request", f"prior.mean needs one number, or {count}: one an asset."
        )
    return view


def _covariance_view(values: ArrayLike, count: int) -> Floats:
    view = symmetric_matrix(values, count, "prior.covariance")
    if accurate_cholesky(view, SINGULAR) is None:
        raise InputError("invalid_covariance", "prior.covariance must be positive definite.")
    return view


def _refuse_duplicates(sample: SampleMoments) -> None:
    """A prior would hide the singularity, and the asset would be held twice."""
    scale = np.sqrt(sample.scatter.diagonal())
    duplicates = np.abs(sample.scatter / scale / scale[:, None]) > 1 - 1e-13
    np.fill_diagonal(duplicates, False)
    if duplicates.any():
        raise _collinear(sample.assets, np.argwhere(duplicates)[0].tolist())


def _careful_factor(assets: list[str], scatter: Floats, deviations: Floats | None) -> Floats:
    if deviations is not None:
        upper = triangulate(deviations)
    else:
        scale = np.sqrt(scatter.diagonal())
        variances, directions = np.linalg.eigh(scatter / scale / scale[:, None])
        if variances[0] < -1e-9 * variances[-1]:
            raise InputError(
                "invalid_covariance",
                "The covariance is not positive definite: some portfolio would have a negative "
                "variance. Estimate it on periods that all the assets share.",
            )
        variances[variances < SINGULAR * variances[-1]] = 0
        upper = triangulate(np.sqrt(variances)[:, None] * directions.T * scale)
    if dependent := first_dependency(upper, intercept=False):
        raise _collinear(assets, dependent)
    return upper


def _collinear(assets: list[str], positions: list[int]) -> InputError:
    return InputError(
        "collinear_columns",
        f"Assets {quote_all(assets[i] for i in positions)} are collinear: one is a duplicate or "
        "a fixed mix of the others. Remove it.",
    )
