"""Whether the data reject a curve: against replicates, and against a wider curve."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import lapack

from melo_engine.data.design.within import Within
from melo_engine.inference.hypotheses import f_test
from melo_engine.numerics.arrays import Floats, Integers, row_norms
from melo_engine.numerics.effects import DENSE_LEVELS, Effects
from melo_engine.numerics.factor import accurate_cholesky
from melo_engine.posterior.student import LeastSquares
from melo_engine.results.types import HypothesisTest

LEVEL = 0.002
"""Of each of the two tests, so that together they reject under 1% of true quadratics."""
CONFIRMING = 0.006
DEGREE = 4
WILD = 4
"""In median absolute residuals: 2.7 standard deviations of normal noise."""
GRID = np.linspace(-1, 1, 401)


class WiderFit:
    """A curve's residuals on its own two `terms`, two further ones and the controls."""

    def __init__(
        self, scaled: Floats, terms: Sequence[Floats], controls: Sequence[Floats], fit: LeastSquares
    ) -> None:
        self._scaled, self._fit, self.residuals = scaled, fit, fit.residuals()
        self._design = fit.within.centred([*terms, *controls])
        self._slopes, self._rank = _regress(self._design, self.residuals)

    @classmethod
    def quartic(cls, scaled: Floats, controls: Sequence[Floats], fit: LeastSquares) -> "WiderFit":
        """`scaled` is the input, from −1 to 1, and `fit` is the quadratic."""
        return cls(scaled, list(accumulate([scaled] * DEGREE, np.multiply)), controls, fit)

    @cached_property
    def explained(self) -> float:
        """The fall in the residual sum of squares."""
        return float(self._slopes @ (self._design @ self.residuals))

    def departure(self) -> Floats:
        """The quartic minus the fitted quadratic, up to a constant, at each input of `GRID`."""
        return np.asarray(polynomial.polyval(GRID, [0, *self._slopes[:DEGREE]]))

    def rejection(self) -> HypothesisTest | None:
        scaled, design, residuals = self._scaled, self._design, self.residuals
        within = self._fit.within
        test = self._strongest_test(residuals, self.explained)
        if test is None or test.p_value >= LEVEL:
            return None
        # One wild row is no curve, and F tests over-reject on heavy tails.
        own = np.delete(design, range(2, DEGREE), axis=0)
        tamed = _tamed(residuals, within)
        tamed -= _regress(own, tamed)[0] @ own
        second = self._strongest_test(tamed, float(_regress(design, tamed)[0] @ (design @ tamed)))
        if second is None or second.p_value >= CONFIRMING:
            return None
        higher = design[2 : max(self._rank - len(design) + DEGREE, 3)]
        scores = ((higher - _regress(own, higher.T)[0].T @ own) * residuals).T
        is_confirmed = self._fit.posterior.covariance.select(
            lambda: _holds_with_unequal_variances(scaled, scores, within),
            lambda sandwich: (
                _robust_p_value(scores, sandwich.sum_within(scores), sandwich.n_groups) < CONFIRMING
            ),
        )
        return test if is_confirmed else None

    def _strongest_test(self, residuals: Floats, explained: float) -> HypothesisTest | None:
        controls, within = self._design[DEGREE:], self._fit.within
        spare = within.n_obs - max(within.absorbed, 1) - 2 - len(controls)
        total = float(residuals @ residuals)
        tests = [
            _test("quartic", explained, total, self._rank - 2 - len(controls), spare),
            _against_replicates(self._scaled, controls, residuals, spare, within),
        ]
        return min(filter(None, tests), key=lambda test: test.p_value, default=None)


def _tamed(residuals: Floats, within: Within) -> Floats:
    """With each observation's clipped, and centred again."""
    if within.frequencies is None:
        cutoff = WILD * np.median(np.abs(residuals))
    else:
        roots = np.sqrt(within.frequencies)
        sizes = np.abs(residuals) / roots
        order = sizes.argsort()
        middle = [(within.n_obs + 1) // 2, within.n_obs // 2 + 1]
        places = np.searchsorted(within.frequencies[order].cumsum(), middle)
        cutoff = WILD * sizes[order[places]].mean() * roots
    return np.asarray(within.centred([_unweighted(np.clip(residuals, -cutoff, cutoff), within)])[0])


def _unweighted(rows: Floats, within: Within) -> Floats:
    return rows if within.weights is None else rows / np.sqrt(within.weights)


def _holds_with_unequal_variances(scaled: Floats, scores: Floats, within: Within) -> bool:
    """The F tests do if the doses are evenly replicated. Otherwise the scores' test must agree,
    though on few rows it has so little power that it need only lean the same way."""
    counts = np.bincount(np.unique(scaled, return_inverse=True)[1], within.frequencies)
    is_even = 2 * counts.min() > max(counts.max(), 2)
    sums, count = scores / np.sqrt(within.copies), within.n_obs
    return bool(is_even or _robust_p_value(scores, sums, count) < max(CONFIRMING, 1 / count))


def _regress(design: Floats, values: Floats) -> tuple[Floats, int]:
    """Least squares on the rows of `design`, which may be collinear, and their rank."""
    gram = design @ design.T
    if (upper := accurate_cholesky(gram)) is not None:
        return lapack.dpotrs(upper, design @ values)[0], len(design)
    scale = np.sqrt(gram.diagonal())
    scale[scale == 0] = 1
    solution, _, rank, _ = np.linalg.lstsq(
        gram / scale / scale[:, None], ((design @ values).T / scale).T, rcond=1e-12
    )
    return (solution.T / scale).T, int(rank)


def _test(
    name: str, explained: float, total: float, added: int, spare: int
) -> HypothesisTest | None:
    if not 0 < added < spare:
        return None
    noise = max(total - explained, 1e-14 * total) / (spare - added)
    return f_test(name, max(explained, 0) / added / noise, added, spare - added)


def _against_replicates(
    scaled: Floats, controls: Floats, residuals: Floats, spare: int, within: Within
) -> HypothesisTest | None:
    """The F test against a free mean for each dose."""
    levels = np.sort(scaled)
    levels = levels[np.concatenate([[True], levels[1:] > levels[:-1]])]
    # Beside other effects, a mean for each of very many doses would be slow to remove.
    if len(levels) == len(scaled) or (within.absorbed and len(levels) > DENSE_LEVELS):
        return None
    pure_error, n_fitted = _pure_error(levels.searchsorted(scaled), controls, residuals, within)
    total, noise = float(residuals @ residuals), float(pure_error @ pure_error)
    if noise <= 1e-14 * total:
        # Rows that were entered twice say nothing about the noise.
        return None
    added = spare - (within.n_obs - n_fitted)
    return _test("replicates", total - noise, total, added, spare)


def _pure_error(
    doses: Integers, controls: Floats, residuals: Floats, within: Within
) -> tuple[Floats, int]:
    """What the doses' means, the effects and the controls leave, and their degrees of freedom."""
    if not (len(controls) or within.codes) and within.weights is None:
        means = np.bincount(doses, residuals) / np.bincount(doses)
        return residuals - means[doses], len(means)
    effects = Effects([doses, *within.codes.values()], within.weights)
    left = effects.remove(_unweighted(np.vstack([residuals, controls]), within))
    if within.weights is not None:
        left *= np.sqrt(within.weights)
    # A control that the dose fixes is left as zeros.
    varying = left[1:][left[1:].any(axis=1)]
    pure_error, rank = left[0], 0
    if len(varying):
        slopes, rank = _regress(varying, pure_error)
        pure_error = pure_error - slopes @ varying
    return pure_error, effects.degrees + rank


def _robust_p_value(scores: Floats, sums: Floats, count: int) -> float:
    """Hotelling's test that the higher powers' scores have mean zero, over rows or clusters."""
    total, scale = scores.sum(axis=0), row_norms(sums.T) + 1e-300
    explained = float(np.sum(np.linalg.lstsq((sums / scale).T, total / scale, rcond=1e-6)[0] ** 2))
    test = _test("scores", explained, count, scores.shape[1], count)
    return test.p_value if test else 1.0
