"""Seeded portfolio requests with redundant limits, whose answers are checked independently."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy
import numpy as np
from scipy import optimize

from melo_engine import Bounds, Group, InputError, estimate_portfolio
from melo_engine.numerics.solvers.checked import log
from studies.markdown import table
from studies.simulation import Floats

cp: Any = cvxpy
"""Its functions are untyped."""
REQUESTS, ONE_IN, PERIODS = 20_000, 20, 60
"""cvxpy solves one request in `ONE_IN`."""
BINDING, AGREEMENT, PEER_AGREEMENT = 1e-8, 1e-6, 1e-4
FELL_BACK = "The first method failed its check, and the second passed"
BY_PEER = "Also solved by cvxpy"
FAULTS = (
    REFUSED := "Refused",
    NOT_OPTIMAL := f"The KKT conditions are missed by over {AGREEMENT:g}",
    ORDER_MATTERS := f"A weight moves by over {AGREEMENT:g} when the columns are reversed",
    PEER_DIFFERS := f"A weight differs from cvxpy's by over {PEER_AGREEMENT:g}",
)


@dataclass(frozen=True)
class Request:
    returns: Floats
    cap: float
    floor: float
    groups: list[tuple[list[int], float, float]]
    leverage: float | None

    @classmethod
    def drawn(cls, seed: int) -> "Request":
        """Groups that partition the assets, so that any one's sum follows from the others'.
        Equal weights are always feasible."""
        rng = np.random.default_rng(seed)
        size = int(rng.integers(4, 13) if rng.random() < 0.97 else rng.integers(33, 45))
        market = rng.normal(0, 0.03, (PERIODS, 1)) * rng.uniform(0.5, 1.5, size)
        returns = market + rng.normal(0.01, rng.uniform(0.01, 0.06, size), (PERIODS, size))
        room = float(rng.choice([0, 0, 0.1]))
        parts = [p.tolist() for p in np.array_split(rng.permutation(size), rng.integers(2, 5))]
        extras = [parts[0], parts[0] + parts[1], list(range(size))]
        parts += [part for part in extras if rng.random() < 0.3]
        groups = [(part, len(part) / size - room, len(part) / size + room) for part in parts]
        cap = float(rng.choice([1, groups[0][2], 2 / size]))
        floor, leverage = (0.0, None) if rng.random() < 0.8 else (-0.2, 1.3)
        return cls(returns, cap, floor, groups, leverage)

    def answer(self, step: int = 1) -> tuple[Floats, Floats | None]:
        """MELO's weights and the plug-in's. A step of −1 sends the columns in reverse."""
        names = [f"a{place}" for place in range(self.returns.shape[1])]
        found = estimate_portfolio(
            self.returns[:, ::step],
            assets=names[::step],
            bounds=Bounds(self.floor, self.cap),
            groups=[Group([names[i] for i in part], *ends) for part, *ends in self.groups],
            max_gross_leverage=self.leverage,
        ).estimates[::step]
        plug_in = [entry.plug_in.estimate for entry in found if entry.plug_in]
        return np.array([entry.estimate for entry in found]), np.array(plug_in) if plug_in else None

    def inequalities(self) -> tuple[Floats, Floats]:
        """The bounds and the groups, as rows·w ≥ floors."""
        each = np.eye(self.returns.shape[1])
        sums = np.array([each[part].sum(axis=0) for part, _, _ in self.groups])
        lowest = [self.floor] * len(each) + [group[1] for group in self.groups]
        highest = [self.cap] * len(each) + [group[2] for group in self.groups]
        return np.vstack([each, sums, -each, -sums]), np.append(lowest, np.negative(highest))

    def moments(self) -> tuple[Floats, Floats]:
        return self.returns.mean(axis=0), (PERIODS - 1) * np.cov(self.returns.T)

    def melo_means(self, plug_in: Floats | None) -> Floats:
        """The means under which MELO's weights have the highest Sharpe ratio."""
        mean, scatter = self.moments()
        if plug_in is None:
            return np.ones(len(mean))
        total = mean @ plug_in / (plug_in @ scatter @ plug_in)
        return np.asarray(PERIODS * total * mean + total * mean @ plug_in + 1 / PERIODS)

    def kkt_error(self, weights: Floats, means: Floats) -> float:
        """The Sharpe ratio's gradient must be a combination of the binding limits' normals.
        HiGHS finds the combination, so the product's least squares has no part in the check."""
        scatter, (rows, floors), size = self.moments()[1], self.inequalities(), len(weights)
        gradient = scatter @ weights * (means @ weights) / (weights @ scatter @ weights) - means
        slack, excess = rows @ weights - floors, np.abs(weights).sum() - (self.leverage or np.inf)
        normals = np.vstack([rows[slack < BINDING], np.ones(size), -np.ones(size)]).T
        # At zero, the slope of a weight's absolute value is anything from −1 to 1.
        at_zero = np.abs(weights) < BINDING
        signs = np.where(at_zero, 0, np.sign(weights))
        ones = np.ones(size)
        found = optimize.linprog(
            np.append(np.zeros(normals.shape[1] + 1), 1),
            A_ub=np.vstack(
                [np.column_stack([s * normals, -s * signs - at_zero, -ones]) for s in (1, -1)]
            ),
            b_ub=np.append(gradient, -gradient) / np.abs(means).max(),
            bounds=[(0, None)] * normals.shape[1]
            + [(0, None if excess > -BINDING else 0), (0, None)],
        )
        return float(max(found.fun, -slack.min(), excess, abs(weights.sum() - 1)))

    def by_cvxpy(self, means: Floats) -> Floats:
        scatter, (rows, floors) = self.moments()[1], self.inequalities()
        point = cp.Variable(len(means))
        total: Any = np.ones(len(means)) @ point
        rules = [rows @ point >= floors * total, means / np.abs(means).max() @ point == 1]
        if self.leverage:
            rules.append(cp.norm1(point) <= self.leverage * total)
        risk = cp.quad_form(point, scatter / scatter.trace())
        cp.Problem(cp.Minimize(risk), rules).solve(
            solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12
        )
        return np.asarray(point.value / total.value)


@contextmanager
def _failed_checks() -> Iterator[list[logging.LogRecord]]:
    records: list[logging.LogRecord] = []
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addFilter(records.append)  # type: ignore[arg-type]
    try:
        yield records
    finally:
        log.removeFilter(records.append)  # type: ignore[arg-type]
        log.setLevel(level)


def findings(seed: int) -> list[str]:
    request = Request.drawn(seed)
    try:
        with _failed_checks() as failed:
            melo, plug_in = request.answer()
            reversed_melo = request.answer(-1)[0]
    except InputError:
        return [REFUSED]
    means = request.melo_means(plug_in)
    error = request.kkt_error(melo, means)
    if plug_in is not None:
        error = max(error, request.kkt_error(plug_in, request.moments()[0]))
    by_peer = bool(failed) or seed % ONE_IN == 0
    flags = {
        FELL_BACK: bool(failed),
        BY_PEER: by_peer,
        NOT_OPTIMAL: error > AGREEMENT,
        ORDER_MATTERS: np.abs(melo - reversed_melo).max() > AGREEMENT,
        PEER_DIFFERS: by_peer and np.abs(melo - request.by_cvxpy(means)).max() > PEER_AGREEMENT,
    }
    return [finding for finding, holds in flags.items() if holds]


def tally(seeds: Iterable[int]) -> Counter[str]:
    return Counter(finding for seed in seeds for finding in ("Sent", *findings(seed)))


def solver_table(counts: Counter[str]) -> str:
    outcomes = ("Sent", FELL_BACK, BY_PEER, *FAULTS)
    return table([{"Requests": outcome, "Count": f"{counts[outcome]:,}"} for outcome in outcomes])
