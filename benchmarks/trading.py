"""Many accounts' trades and orders, against cvxpy solving each."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import cvxpy
import numpy as np

from benchmarks.data import daily_returns, returns
from benchmarks.timing import Row, faster, medians, near_floor
from melo_engine import Account, Bounds, Group, Orders, Trading, estimate_portfolio
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.numerics.arrays import Floats

cp: Any = cvxpy
ACCOUNTS, ASSETS, PERIODS, COST = 1000, 50, 240, 0.002
MANY_ACCOUNTS, FUNDS, TWINS = 10_000, 200, 20
SAMPLED = 20
"""cvxpy is timed on this many of the accounts, and its time scaled to them all."""
WARM = "cvxpy, compiled once and warm"
NAMES = [f"asset {number}" for number in range(FUNDS)]
SECTORS = [Group(NAMES[start:ASSETS:5], upper=0.25) for start in range(5)]
CASES: dict[str, tuple[dict[str, Any], float | None]] = {
    "no limits": ({}, None),
    "`max_turnover`": ({}, 0.2),
    "long-only": ({"bounds": Bounds(lower=0)}, None),
    "long-only, `max_turnover`": ({"bounds": Bounds(lower=0)}, 0.2),
    "bounds, groups, `max_turnover`": ({"bounds": Bounds(0, 0.1), "groups": SECTORS}, 0.2),
}


def held_weights(count: int, size: int) -> Floats:
    """Unrelated to the target, with up to 5% in cash."""
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.ones(size), count) * rng.uniform(0.95, 1, (count, 1))


def by_asset(values: Floats) -> dict[str, Any]:
    return dict(zip(NAMES, values.tolist() if values.ndim == 1 else values, strict=False))


def plain_accounts(held: Floats) -> list[Account]:
    return [Account(by_asset(row), 1 - row.sum()) for row in held]


def restricted_accounts(prices: Floats) -> tuple[list[Account], Floats]:
    """Worth 10,000 to 1,000,000, each with two assets in each list and a cap on another; and for
    cvxpy each one's weights held, lower bounds and upper bounds."""
    rng, accounts, parameters = np.random.default_rng(1), [], []
    for weights in held_weights(MANY_ACCOUNTS, ASSETS):
        value, picked = 10 ** rng.uniform(4, 6), rng.permutation(ASSETS)
        shares, names = np.floor(weights * value / prices), [NAMES[place] for place in picked[:7]]
        held, lower, upper = shares * prices / value, np.zeros(ASSETS), np.ones(ASSETS)
        upper[picked[:4]], lower[picked[2:6]] = held[picked[:4]], held[picked[2:6]]
        upper[picked[6]] = 0.02
        account = Account(
            cash=float(value - shares @ prices),
            shares=by_asset(shares),
            no_buy=names[:2],
            locked=names[2:4],
            no_sell=names[4:6],
            bounds=Bounds(upper={names[6]: 0.02}),
        )
        accounts.append(account)
        parameters.append([held, lower, upper])
    return accounts, np.array(parameters)


def by_melo(table: Floats, request: dict[str, Any], accounts: list[Account] | None) -> Any:
    return estimate_portfolio(by_asset(table.T), accounts=accounts, **request)


def problem_of(table: Floats, request: dict[str, Any]) -> Callable[..., Any]:
    """Builds cvxpy's problem from the weights held, and perhaps an account's own bounds."""
    result, size = by_melo(table, request, []), table.shape[1]
    rule, target = result.settings.trading, np.array(list(result.weights.values()))
    limits = FeasibleSet.of(
        NAMES[:size], request.get("bounds", Bounds()), request.get("groups", ())
    )
    hessian = rule.risk_aversion * rule.holding_periods * np.cov(table.T)

    def build(held: object, lower: Any = limits.lower, upper: Any = limits.upper) -> Any:
        weights = cp.Variable(size)
        turnover, constraints = cp.norm1(weights - held), [cp.sum(weights) == 1]
        if isinstance(lower, cp.Parameter) or np.isfinite(lower).all():
            constraints.append(weights >= lower)
        if isinstance(upper, cp.Parameter) or np.isfinite(upper).all():
            constraints.append(weights <= upper)
        if len(limits.rows):
            constraints.append(limits.rows @ weights >= limits.floors)
        if rule.max_turnover is not None:
            constraints.append(turnover <= rule.max_turnover)
        risk = cp.quad_form(weights - target, cp.psd_wrap(hessian))
        return cp.Problem(cp.Minimize(risk / 2 + COST * turnover), constraints)

    return build


def compiled_once(build: Callable[..., Any], accounts: Floats) -> Callable[[], None]:
    """`accounts` has the shape (accounts, parameters, assets)."""
    parameters = [cp.Parameter(len(values)) for values in accounts[0]]
    problem = build(*parameters)

    def solve_each() -> None:
        for account in accounts[:SAMPLED]:
            for parameter, values in zip(parameters, account, strict=True):
                parameter.value = values
            problem.solve(warm_start=True)

    return solve_each


def built_for_each(build: Callable[..., Any], held: Sequence[Floats] | Floats) -> None:
    for weights in held[:SAMPLED]:
        build(weights).solve()


def shared_rules() -> Iterator[Row]:
    table, held = returns(ASSETS, PERIODS), held_weights(ACCOUNTS, ASSETS)
    for case, (limits, max_turnover) in CASES.items():
        request = limits | {"trading": Trading(COST, max_turnover), "periods_per_year": 12}
        build = problem_of(table, request)
        ours, warm, cold = medians(
            partial(by_melo, table, request, plain_accounts(held)),
            compiled_once(build, held[:, None]),
            partial(built_for_each, build, held),
            seconds=2,
        )
        work, scale = f"Trades, {ACCOUNTS:,} accounts × {ASSETS}, {case}", ACCOUNTS / SAMPLED
        yield faster(work, ours, WARM, warm * scale)
    yield faster(work, ours, "cvxpy, built for each", cold * scale)


def own_restrictions() -> Iterator[Row]:
    table, prices = returns(ASSETS, PERIODS), np.random.default_rng(2).uniform(20, 500, ASSETS)
    accounts, parameters = restricted_accounts(prices)
    request = {"bounds": Bounds(lower=0), "trading": Trading(COST), "periods_per_year": 12}
    request["orders"] = Orders(by_asset(prices), min_trade=25)
    ours, tenth, warm = medians(
        partial(by_melo, table, request, accounts),
        partial(by_melo, table, request, accounts[: MANY_ACCOUNTS // 10]),
        compiled_once(problem_of(table, request), parameters),
    )
    work = f"Orders, {MANY_ACCOUNTS:,} accounts × {ASSETS}, each with its own restrictions"
    yield faster(work, ours, f"{WARM}, without rounding", warm * MANY_ACCOUNTS / SAMPLED)
    yield near_floor(work, ours, "a tenth of the accounts, ten times", 10 * tenth)


def fund_returns(twins: int) -> Floats:
    """The last funds track the same indices as the first, 2 basis points a day apart."""
    table = daily_returns(FUNDS, 1260)
    noise = np.random.default_rng(1).normal(0, 0.0002, (len(table), twins))
    table[:, FUNDS - twins :] = table[:, :twins] + noise
    return table


def twin_funds() -> Iterator[Row]:
    held, table = held_weights(ACCOUNTS // 10, FUNDS), fund_returns(TWINS)
    request = {"bounds": Bounds(0, 0.015), "trading": Trading(COST), "periods_per_year": 252}
    ours, without, warm = medians(
        partial(by_melo, table, request, plain_accounts(held)),
        partial(by_melo, fund_returns(0), request, plain_accounts(held)),
        compiled_once(problem_of(table, request), held[:, None]),
    )
    work = f"Trades, {len(held)} accounts × {FUNDS} funds, {TWINS} pairs of them twins, 1.5% caps"
    yield near_floor(work, ours, "the same without twins", without)
    yield faster(work, ours, WARM, warm * len(held) / SAMPLED)


def measure() -> Iterator[Row]:
    yield from shared_rules()
    yield from own_restrictions()
    yield from twin_funds()
