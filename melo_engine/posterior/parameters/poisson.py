"""The coefficients of a Poisson regression.

Its likelihood takes the outcome's variance to equal its mean, so the posterior's spread depends on
the outcome's units. It is sampled only under classical errors. Under any other kind, or with
absorbed effects, the posterior is normal about maximum likelihood, with the requested covariance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import NO_ROWS, covariance_of, needs_rows
from melo_engine.inference.kinds.clustered import TwoWay
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.inference.kinds.newey_west import NeweyWest
from melo_engine.numerics.arrays import Floats, Mask, chosen
from melo_engine.posterior.families.poisson import PoissonLikelihood, log_exposures
from melo_engine.posterior.likelihood.fit import fit_likelihood
from melo_engine.posterior.likelihood.gibbs import refuse_unsuited_gibbs
from melo_engine.posterior.monte_carlo import Averages, Run, Terms
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.parameters.likelihood import LikelihoodParameters
from melo_engine.posterior.parameters.student import StudentParameters
from melo_engine.posterior.poisson.dispersion import dispersion_warnings
from melo_engine.posterior.poisson.fit import PoissonFit, fit_poisson
from melo_engine.posterior.poisson.jackknife import MOST_REFITS, cluster_moves
from melo_engine.posterior.student import StudentPosterior
from melo_engine.results.types import Coefficient
from melo_engine.results.warning_codes import ResultWarning

FLAT_PRIOR = "flat, with the posterior taken to be normal"


def is_sampled(sample: Sample, options: Options) -> bool:
    return not (sample.effects or needs_rows(options))


def poisson_parameters(
    sample: Sample, outcome: str, regressors: Sequence[str], intercept: bool, options: Options
) -> Parameters:
    refuse_unsuited_gibbs(PoissonLikelihood, sample, options)
    if not (regressors or intercept):
        raise InputError("invalid_request", "Give at least one regressor.")
    fit = fit_poisson(sample, outcome, regressors, intercept)
    if not needs_rows(options):
        outcomes = fit.sample.columns([outcome])[0]
        found = dispersion_warnings(fit.sample, outcomes, fit.solution.means, fit.degrees)
        fit = replace(fit, warnings=fit.warnings + found)
    if is_sampled(sample, options):
        return _Sampled(fit, outcome, intercept, options)
    return _Normal(fit, outcome, options)


class _OfKeptRows(Parameters):
    """What both posteriors say of the rows that the fit dropped."""

    unidentified_reason = (
        "it depends on a coefficient that separation sends to infinity: every row of some level, "
        "or with some regressor above or below a value, has an outcome of zero. Merge that level "
        "with another, or leave its coefficient out of the target"
    )

    def _take_rows(self, fit: PoissonFit) -> None:
        self._poisson, self.rows, self.n_obs = fit, fit.sample, fit.sample.n_obs
        if not fit.sample.effects:
            self.response, self.offset = PoissonLikelihood.RESPONSE, log_exposures(fit.sample)

    def identifies(self, gradients: Floats) -> Mask:
        return self._poisson.identifies(gradients)

    def coefficients(self) -> list[Coefficient]:
        known = self.identifies(np.eye(len(self.names)))
        return [each for each, keep in zip(super().coefficients(), known, strict=True) if keep]


class _Sampled(_OfKeptRows, LikelihoodParameters):
    def __init__(self, fit: PoissonFit, outcome: str, intercept: bool, options: Options) -> None:
        free = chosen(fit.names, fit.is_free)[int(intercept) :]
        exact = fit_likelihood(PoissonLikelihood, fit.sample, outcome, free, intercept, options)
        warnings, to_raw = fit.warnings + exact.warnings, fit.embedding @ exact.to_raw
        super().__init__(replace(exact, names=fit.names, to_raw=to_raw, warnings=warnings))
        self._take_rows(fit)


class _Normal(_OfKeptRows, StudentParameters):
    def __init__(self, fit: PoissonFit, outcome: str, options: Options) -> None:
        sample, solution, covariance = fit.sample, fit.solution, covariance_of(fit.sample, options)
        (outcomes,), means = sample.columns([outcome]), solution.means
        weights = np.ones(sample.n_rows) if sample.weights is None else sample.weights
        residuals = (outcomes - means) * np.sqrt(weights / solution.curvatures)
        n_counted = len(solution.root) + fit.within.non_nested_degrees(covariance.nests)

        def sandwich_root(kind: Sandwich) -> Floats:
            if isinstance(kind, ClusterJackknife):
                return kind.root_of_moves(cluster_moves(fit, outcome, kind), n_counted)
            return kind.root_of_scores(solution.basis * residuals[:, None], n_counted)

        self._residuals, self._n_counted = residuals, n_counted
        spread = covariance.select(lambda: np.eye(len(solution.root)), sandwich_root)
        # A square root, however many rows or clusters there are.
        variances, directions = np.linalg.eigh(spread @ spread.T)
        spread = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
        self._model_root = fit.embedding @ solution.root
        posterior = _RescaledPosterior(
            fit.embedding @ solution.coefficients,
            self._model_root @ spread,
            math.inf,
            covariance,
            residual_degrees=fit.degrees,
        )
        super().__init__(fit.names, posterior, FLAT_PRIOR)
        self._take_rows(fit)
        logs = special.xlogy(outcomes, means) - means - special.gammaln(outcomes + 1)
        self.log_likelihood = float(weights @ logs)

    def sampling_root(self, gradients: Floats) -> Floats:
        if isinstance(kind := self.moments.covariance, TwoWay | NeweyWest):
            # These kinds repair or check what they are given, which must be the estimates' own.
            influence = self._row_weights(gradients) * self._residuals[:, None]
            return kind.root_of(influence, self._n_counted)
        return super().sampling_root(gradients)

    def _row_weights(self, gradients: Floats) -> Floats:
        return self._poisson.solution.basis @ (gradients @ self._model_root).T

    def warnings(
        self, names: Sequence[str], gradients: Floats, used: list[int], is_bounded: Mask
    ) -> list[ResultWarning]:
        kind = self.moments.covariance
        may_refit = isinstance(kind, Sandwich) and kind.n_groups <= MOST_REFITS
        judge = kind.least_squares_warnings if may_refit else kind.warnings
        return self._poisson.warnings + judge(names, lambda: self._row_weights(gradients))


@dataclass(frozen=True, kw_only=True)
class _RescaledPosterior(StudentPosterior):
    """A normal whose root already has the requested covariance, so that no row is needed again."""

    residual_degrees: float

    @property
    def reference_degrees(self) -> float:
        return self.covariance.degrees(self.residual_degrees)

    def covariance_root(
        self, model_based: Callable[[], Floats], influence: Callable[[], Floats]
    ) -> Floats:
        return model_based()

    def sample(
        self, terms: Callable[[Floats], Terms], width: int, options: Options, scored: bool
    ) -> tuple[Averages, Run]:
        plain = StudentPosterior(self.estimate, self.root, math.inf, NO_ROWS)
        return plain.sample(terms, width, options, scored)
