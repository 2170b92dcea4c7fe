"""Limits on weights, on groups of them and on leverage, checked to leave some portfolio."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, numerical_failure, quote, quote_all
from melo_engine.common.fields import AlsoInPython, SomeNames
from melo_engine.models.portfolio.constraints.feasibility import (
    WITHIN_LIMITS,
    conflicting_rows,
    least_leverage,
)
from melo_engine.numerics.arrays import LARGEST_VALUE, Floats, Mask, chosen, require_distinct
from melo_engine.numerics.factor import orthonormalise

TOLERANCE = 1e-10
NEGLIGIBLE_WEIGHT = 1e-14
DEEPEST_ORIGIN = -10.0
"""Weights measured from a lower bound below this would lose digits."""
LEAST_ROOM = 1e-3
"""So would weights measured from lower bounds that leave less of the budget than this."""
Limit = Annotated[float, AlsoInPython(lambda value: value is None or isinstance(value, float))]
"""In Python, an infinity is no limit, and so is a gap, as in a frame's column of caps."""
Bound = Limit | Mapping[str, Limit] | None


@dataclass(frozen=True)
class Bounds:
    """Limits on each weight: one number for all, or by asset. Long-only is `lower=0`."""

    lower: Bound = None
    """One number for all assets, or `{asset: number}`; an asset that is left out has no limit."""
    upper: Bound = None
    """One number for all assets, or `{asset: number}`; an asset that is left out has no limit."""


@dataclass(frozen=True)
class Group:
    """Limits on the sum of some weights."""

    assets: Annotated[
        SomeNames, AlsoInPython(lambda names: isinstance(names, list | tuple) and not names)
    ]
    """The group's assets."""
    lower: Limit | None = None
    """The least that their weights may sum to."""
    upper: Limit | None = None
    """The most that their weights may sum to."""


@dataclass(frozen=True)
class ActiveSet:
    """The constraints that hold with equality at a portfolio."""

    free: Mask
    normals: Floats
    """An orthonormal basis of the budget and the other binding sums, over the free assets."""

    def null_space(self) -> Floats:
        """An orthonormal basis of the free assets' changes that stay on the active set."""
        n_free, n_normals = self.normals.shape
        completed = np.zeros((n_free, n_free))
        completed[:, :n_normals] = self.normals
        return orthonormalise(completed)[0][:, n_normals:] if n_free else completed


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """1′w = 1, lower ≤ w ≤ upper, rows·w ≥ floors and Σ|w| ≤ leverage."""

    lower: Floats
    upper: Floats
    rows: Floats
    floors: Floats
    leverage: float = math.inf

    @classmethod
    def of(
        cls,
        assets: Sequence[str],
        bounds: Bounds,
        groups: Sequence[Group],
        max_gross_leverage: float | None = None,
    ) -> "FeasibleSet":
        leverage = _checked_leverage(max_gross_leverage)
        index = {asset: position for position, asset in enumerate(assets)}
        lower = _by_asset(bounds.lower, -math.inf, index, "bounds.lower")
        upper = _by_asset(bounds.upper, math.inf, index, "bounds.upper")
        if np.count_nonzero(lower <= upper) < len(lower):
            crossed = quote_all(chosen(assets, ~(lower <= upper)))
            raise _infeasible(f"The lower bound is above the upper bound for {crossed}")
        if lower.sum() > 1 + TOLERANCE / 10:
            raise _infeasible(f"The lower bounds sum to {lower.sum():.12g}, which is more than 1")
        if upper.sum() < 1 - TOLERANCE / 10:
            raise _infeasible(f"The upper bounds sum to {upper.sum():.12g}, which is less than 1")
        rows, floors, labels = _group_rows(groups, index)
        if labels and (conflict := conflicting_rows(lower, upper, rows, floors)):
            raise _infeasible(
                "No weights that sum to 1 within the bounds can meet "
                + " together with ".join(labels[row] for row in conflict)
            )
        if leverage < math.inf:
            least = least_leverage(lower, upper, rows, floors)
            if least > leverage + TOLERANCE / 10:
                raise _infeasible(
                    f"max_gross_leverage is {leverage:.12g}, but within the "
                    f"{'bounds and groups' if labels else 'bounds'} the absolute weights sum to "
                    f"at least {least:.12g}"
                )
        rows, floors = _without_constant_rows(rows, floors)
        if leverage == 1:
            return cls(np.maximum(lower, 0), np.maximum(upper, 0), rows, floors)
        return cls(lower, upper, rows, floors, leverage)

    def over(self, investable: Mask) -> "FeasibleSet | None":
        """For those assets, where the others are held at zero. None if nothing restricts them."""
        found = self
        if np.count_nonzero(investable) < len(investable):
            rows, floors = _without_constant_rows(self.rows[:, investable], self.floors)
            lower, upper = self.lower[investable], self.upper[investable]
            found = FeasibleSet(lower, upper, rows, floors, self.leverage)
        return found if found.restricts else None

    @property
    def restricts(self) -> bool:
        n_bounds = np.count_nonzero(np.isfinite([self.lower, self.upper]))
        return bool(n_bounds or len(self.rows) or self.leverage < math.inf)

    @property
    def most_short(self) -> float:
        """The most that the short positions may sum to, as a positive number."""
        return (self.leverage - 1) / 2

    @cached_property
    def leverage_can_bind(self) -> bool:
        return self.leverage < math.inf and bool(-np.minimum(self.lower, 0).sum() > self.most_short)

    def only_portfolio(self) -> Floats | None:
        """The lower or the upper bounds, where they sum to one."""
        sums_to_one = (b for b in (self.lower, self.upper) if abs(b.sum() - 1) <= TOLERANCE)
        return next(sums_to_one, None)

    def standard_form(self) -> tuple[Mask, Floats, Floats]:
        """The weights whose lower bound a solver may take as its origin; then all the other
        constraints, as rows·w ≥ floors."""
        is_origin = (self.lower >= DEEPEST_ORIGIN) & (1 - self.lower.sum() >= LEAST_ROOM)
        (capped,) = (self.upper < self._implied_upper).nonzero()
        (deep,) = (~is_origin & np.isfinite(self.lower)).nonzero()
        if not (len(capped) or len(deep)):
            return is_origin, self.rows, self.floors
        singles = np.zeros((len(capped) + len(deep), len(is_origin)))
        singles[np.arange(len(capped)), capped] = -1
        singles[len(capped) + np.arange(len(deep)), deep] = 1
        floors = np.concatenate([self.floors, -self.upper[capped], self.lower[deep]])
        return is_origin, np.vstack([self.rows, singles]), floors

    def clip(self, values: Floats) -> Floats:
        """Cut to the range that each weight's bounds, the others' and the leverage leave it."""
        lower, upper = self.lower, np.minimum(self.upper, self._implied_upper)
        if self.upper.max() <= -DEEPEST_ORIGIN:
            lower = np.maximum(lower, self.upper - max(float(self.upper.sum()) - 1, 0))
        if self.leverage < math.inf:
            values = np.clip(values, -self.most_short, 1 + self.most_short)
        return np.maximum(np.minimum(values, upper), lower)

    @cached_property
    def _implied_upper(self) -> Floats | float:
        if self.lower.min() < DEEPEST_ORIGIN:
            return math.inf
        return self.lower + max(1 - float(self.lower.sum()), 0)

    def snap_to_active_set(self, weights: Floats) -> tuple[Floats, ActiveSet]:
        """Put a solver's answer exactly on the constraints that it touches."""
        tolerance = TOLERANCE * max(float(np.abs(weights).max()), 1)
        lower, upper, sums, floors = self.lower, self.upper, self.rows, self.floors
        if self.leverage_can_bind and np.abs(weights).sum() >= self.leverage - 10 * tolerance:
            # At the limit of leverage no weight can change sign for free, so zero is a bound.
            short, long = weights < -tolerance, weights > tolerance
            lower = np.where(short, lower, np.maximum(lower, np.minimum(upper, 0)))
            upper = np.where(long, upper, np.minimum(upper, np.maximum(lower, 0)))
            sums, floors = np.vstack([sums, short]), np.append(floors, -self.most_short)
        at_lower, at_upper = weights <= lower + tolerance, weights >= upper - tolerance
        weights = np.where(at_lower, lower, np.where(at_upper, upper, weights))
        binding = sums @ weights <= floors + tolerance
        binding[len(self.rows) :] = True
        free = ~(at_lower | at_upper)
        normals, n_free = np.zeros((0, 0)), np.count_nonzero(free)
        if n_free and not np.count_nonzero(binding):
            normals = np.full((n_free, 1), 1 / math.sqrt(n_free))
            weights[free] += (1 - weights.sum()) / n_free
        elif n_free:
            rows = np.vstack([np.ones(len(weights)), sums[binding]])
            left, singular_values, right = np.linalg.svd(rows[:, free], full_matrices=False)
            rank = np.count_nonzero(singular_values > TOLERANCE)
            normals, gaps = right[:rank].T, np.append(1, floors[binding]) - rows @ weights
            weights[free] += normals @ (gaps @ left[:, :rank] / singular_values[:rank])
            # Where the sums alone hold a weight at zero, rounding would leave dust.
            weights[np.abs(weights) < NEGLIGIBLE_WEIGHT] = 0
        weights = np.minimum(np.maximum(weights, lower), upper)
        worst = (floors - sums @ weights).max(initial=abs(weights.sum() - 1))
        if not worst <= 10 * tolerance:
            raise numerical_failure(WITHIN_LIMITS)
        return weights, ActiveSet(free, normals)


def _without_constant_rows(rows: Floats, floors: Floats) -> tuple[Floats, Floats]:
    """The budget fixes the sum of every asset, as of none, so a feasible limit on it is idle."""
    if not len(rows):
        return rows, floors
    varies = (rows != rows[:, :1]).any(axis=1)
    return rows[varies], floors[varies]


def _infeasible(cause: str) -> InputError:
    return InputError("infeasible_limits", f"{cause}. Relax the limits.")


def _checked_leverage(leverage: float | None) -> float:
    if leverage is None:
        return math.inf
    if leverage < 1:
        raise _infeasible(
            f"max_gross_leverage is {leverage:.12g}, but weights that sum to 1 have absolute "
            "values that sum to at least 1: long-only is 1, and 130/30 is 1.6"
        )
    return float(leverage) if leverage < LARGEST_VALUE else math.inf


def asset_positions(names: Sequence[str], index: Mapping[str, int], field: str) -> list[int]:
    names = list(map(str, names))
    if unknown := [name for name in names if name not in index]:
        raise InputError(
            "unknown_column",
            f"{field} names {quote_all(unknown)}, which is not among the assets."
            + did_you_mean(unknown[0], index),
        )
    require_distinct(names, f"List it once in {field}.")
    return [index[name] for name in names]


def _by_asset(bound: Bound, default: float, index: Mapping[str, int], field: str) -> Floats:
    if bound is None or (isinstance(bound, int | float) and abs(bound) < LARGEST_VALUE):
        return np.full(len(index), default if bound is None else float(bound))
    values = np.full(len(index), default)
    if isinstance(bound, Mapping):
        values[asset_positions(list(bound), index, field)] = list(bound.values())
    else:
        values[:] = bound
    values[np.isnan(values)] = default
    return np.where(np.abs(values) < LARGEST_VALUE, values, np.copysign(math.inf, values))


def _group_rows(
    groups: Sequence[Group], index: Mapping[str, int]
) -> tuple[Floats, Floats, list[str]]:
    rows, floors, labels = [], [], []
    for number, group in enumerate(groups):
        members = np.zeros(len(index))
        members[asset_positions(group.assets, index, f"groups[{number}]")] = 1
        for sign, side, limit in ((1, "lower", group.lower), (-1, "upper", group.upper)):
            if limit is not None and sign * limit > -LARGEST_VALUE:
                rows.append(sign * members)
                floors.append(sign * limit)
                labels.append(
                    f"groups[{number}].{side} = {quote(limit)} (on {quote_all(group.assets, 3)})"
                )
    return np.array(rows).reshape(len(rows), len(index)), np.array(floors, dtype=float), labels
