"""Limits on weights and on groups of weights, checked to leave some portfolio."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from melo_engine.common.errors import InputError, numerical_failure, quote, quote_all
from melo_engine.numerics.arrays import LARGEST_VALUE, Floats, Mask, chosen, require_distinct
from melo_engine.numerics.factor import orthonormalise

TOLERANCE = 1e-10
DEEPEST_ORIGIN = -10.0
"""Weights measured from a lower bound below this would lose digits."""
LEAST_ROOM = 1e-3
"""So would weights measured from lower bounds that leave less of the budget than this."""
Bound = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Bounds:
    """Limits on each weight: one number for all, or by asset. Long-only is `lower=0`."""

    lower: Bound = None
    upper: Bound = None


@dataclass(frozen=True)
class Group:
    """Limits on the sum of some weights."""

    assets: Sequence[str]
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Face:
    """The limits that hold with equality at a portfolio."""

    free: Mask
    normals: Floats
    """An orthonormal basis of the budget and the binding groups, over the free assets."""

    def moves(self) -> Floats:
        """An orthonormal basis of the free assets' changes that stay on the face."""
        n_free, n_normals = self.normals.shape
        completed = np.zeros((n_free, n_free))
        completed[:, :n_normals] = self.normals
        return orthonormalise(completed)[0][:, n_normals:] if n_free else completed


@dataclass(frozen=True)
class FeasibleSet:
    """1′w = 1, lower ≤ w ≤ upper and rows·w ≥ floors."""

    lower: Floats
    upper: Floats
    rows: Floats
    floors: Floats

    @classmethod
    def of(cls, assets: Sequence[str], bounds: Bounds, groups: Sequence[Group]) -> "FeasibleSet":
        index = {asset: position for position, asset in enumerate(assets)}
        lower = _by_asset(bounds.lower, -math.inf, index, "bounds.lower")
        upper = _by_asset(bounds.upper, math.inf, index, "bounds.upper")
        if not (lower <= upper).all():
            crossed = quote_all(chosen(assets, ~(lower <= upper)))
            raise _infeasible(f"The lower bound is above the upper bound for {crossed}")
        if lower.sum() > 1 + TOLERANCE / 10:
            raise _infeasible(f"The lower bounds sum to {lower.sum():.12g}, which is more than 1")
        if upper.sum() < 1 - TOLERANCE / 10:
            raise _infeasible(f"The upper bounds sum to {upper.sum():.12g}, which is less than 1")
        rows, floors, labels = _group_rows(groups, index)
        if labels and not _is_feasible(lower, upper, rows, floors):
            conflict = list(range(len(labels)))
            for candidate in list(conflict):
                rest = [row for row in conflict if row != candidate]
                if not _is_feasible(lower, upper, rows[rest], floors[rest]):
                    conflict = rest
            raise _infeasible(
                "No weights that sum to 1 within the bounds can meet "
                + " together with ".join(labels[row] for row in conflict)
            )
        return cls(lower, upper, rows, floors)

    @property
    def restricts(self) -> bool:
        return bool(len(self.rows) or np.isfinite([self.lower, self.upper]).any())

    def only_portfolio(self) -> Floats | None:
        """The lower or the upper bounds, where they sum to one."""
        sums_to_one = (b for b in (self.lower, self.upper) if abs(b.sum() - 1) <= TOLERANCE)
        return next(sums_to_one, None)

    def standard_form(self) -> tuple[Mask, Floats, Floats]:
        """The weights whose lower bound a solver may take as its origin; then all the other
        limits, as rows·w ≥ floors."""
        near = (self.lower >= DEEPEST_ORIGIN) & (1 - self.lower.sum() >= LEAST_ROOM)
        capped = np.flatnonzero(self.upper < self._implied_upper())
        deep = np.flatnonzero(~near & np.isfinite(self.lower))
        singles = np.zeros((len(capped) + len(deep), len(near)))
        singles[np.arange(len(capped)), capped] = -1
        singles[len(capped) + np.arange(len(deep)), deep] = 1
        floors = np.concatenate([self.floors, -self.upper[capped], self.lower[deep]])
        return near, np.vstack([self.rows, singles]), floors

    def clip(self, values: Floats) -> Floats:
        """Cut to the range that each weight's bounds, and the others' bounds, leave it."""
        lower, upper = self.lower, np.minimum(self.upper, self._implied_upper())
        if self.upper.max() <= -DEEPEST_ORIGIN:
            lower = np.maximum(lower, self.upper - max(float(self.upper.sum()) - 1, 0))
        return np.maximum(np.minimum(values, upper), lower)

    def _implied_upper(self) -> Floats | float:
        if self.lower.min() < DEEPEST_ORIGIN:
            return math.inf
        return self.lower + max(1 - float(self.lower.sum()), 0)

    def settle(self, weights: Floats) -> tuple[Floats, Face]:
        """Put a solver's answer exactly on the limits that it touches."""
        reach = TOLERANCE * max(float(np.abs(weights).max()), 1)
        at_lower, at_upper = weights <= self.lower + reach, weights >= self.upper - reach
        weights = np.where(at_lower, self.lower, np.where(at_upper, self.upper, weights))
        free = ~(at_lower | at_upper)
        binding = self.rows @ weights <= self.floors + reach
        rows = np.vstack([np.ones(len(weights)), self.rows[binding]])
        normals = np.zeros((0, 0))
        if free.any():
            left, strengths, right = np.linalg.svd(rows[:, free], full_matrices=False)
            rank = np.count_nonzero(strengths > TOLERANCE)
            normals, gaps = right[:rank].T, np.append(1, self.floors[binding]) - rows @ weights
            weights[free] += normals @ (gaps @ left[:, :rank] / strengths[:rank])
            weights = np.clip(weights, self.lower, self.upper)
        worst = np.max(self.floors - self.rows @ weights, initial=abs(weights.sum() - 1))
        if not worst <= 10 * reach:
            raise numerical_failure("A portfolio within these limits")
        return weights, Face(free, normals)


def _infeasible(cause: str) -> InputError:
    return InputError("infeasible_limits", f"{cause}. Relax the limits.")


def _positions(names: Sequence[str], index: Mapping[str, int], field: str) -> list[int]:
    names = list(map(str, names))
    if unknown := [name for name in names if name not in index]:
        raise InputError(
            "unknown_column", f"{field} names {quote_all(unknown)}, which is not among the assets."
        )
    require_distinct(names, f"List it once in {field}.")
    return [index[name] for name in names]


def _by_asset(bound: Bound, default: float, index: Mapping[str, int], field: str) -> Floats:
    values = np.full(len(index), default)
    if isinstance(bound, Mapping):
        values[_positions(list(bound), index, field)] = list(bound.values())
    elif bound is not None:
        values[:] = bound
    return np.where(np.abs(values) < LARGEST_VALUE, values, values * math.inf)


def _group_rows(
    groups: Sequence[Group], index: Mapping[str, int]
) -> tuple[Floats, Floats, list[str]]:
    rows, floors, labels = [], [], []
    for number, group in enumerate(groups):
        members = np.zeros(len(index))
        members[_positions(group.assets, index, f"groups[{number}]")] = 1
        for sign, side, limit in ((1, "lower", group.lower), (-1, "upper", group.upper)):
            if limit is not None and sign * limit > -LARGEST_VALUE:
                rows.append(sign * members)
                floors.append(sign * limit)
                labels.append(
                    f"groups[{number}].{side} = {quote(limit)} (on {quote_all(group.assets, 3)})"
                )
    return np.reshape(rows, (len(rows), len(index))), np.array(floors, dtype=float), labels


def _is_feasible(lower: Floats, upper: Floats, rows: Floats, floors: Floats) -> bool:
    solution = optimize.linprog(
        np.zeros(len(lower)),
        A_ub=-rows,
        b_ub=-floors,
        A_eq=np.ones((1, len(lower))),
        b_eq=[1.0],
        bounds=np.column_stack([lower, upper]),
        options={"primal_feasibility_tolerance": TOLERANCE},
    )
    return bool(solution.success)
