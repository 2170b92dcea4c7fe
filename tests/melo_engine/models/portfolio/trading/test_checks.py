"""No trade leaves unchecked, and what shouldn't matter to a trade doesn't."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from melo_engine import InputError
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading import admm, batch, descent, newton, trade
from tests.melo_engine.models.portfolio.trading.cases import random_case

SEEDS = range(25)


def traded(case):
    return trade(case.rule, case.held, case.target, case.covariance, case.limits)[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_the_assets_does_not_matter(seed):
    case = random_case(seed)
    order, limits = np.random.default_rng(seed).permutation(len(case.assets)), case.limits
    shuffled = replace(
        case,
        rule=replace(case.rule, costs=case.rule.costs[order]),
        held=case.held[:, order],
        target=case.target[order],
        covariance=case.covariance[np.ix_(order, order)],
        limits=replace(
            limits, lower=limits.lower[order], upper=limits.upper[order], rows=limits.rows[:, order]
        ),
    )
    assert traded(shuffled) == pytest.approx(traded(case)[:, order], abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_redundant_groups_and_caps_do_not_matter(seed):
    case = random_case(seed)
    limits, size = case.limits, len(case.assets)
    capped, ones = np.isfinite(limits.upper), np.ones((1, size))
    repeats = [
        (limits.rows, limits.floors),
        (-np.eye(size)[capped], -limits.upper[capped]),
        (np.vstack([ones, -ones]), [1, -1]),
    ]
    rows, floors = (np.concatenate(each) for each in zip(repeats[0], *repeats, strict=True))
    repeated = FeasibleSet(limits.lower, limits.upper, rows, floors, limits.leverage)
    assert traded(replace(case, limits=repeated)) == pytest.approx(traded(case), abs=1e-8)


def spoil_newton(monkeypatch):
    monkeypatch.setattr(newton, "_solve_parts", lambda *parts: np.zeros(parts[-1].shape))


def spoil_descent(monkeypatch):
    """It stops at the best point of the first face that it reaches."""
    release = descent._Descent.release
    monkeypatch.setattr(descent._Descent, "release", lambda self: release(self) and False)


@pytest.mark.parametrize("seed", range(6))
def test_descent_takes_over_from_a_faulty_batch_solver(seed, monkeypatch):
    expected = traded(random_case(seed))
    spoil_newton(monkeypatch)
    assert traded(random_case(seed)) == pytest.approx(expected, abs=1e-8)


def test_the_batch_solver_takes_over_from_a_faulty_descent(monkeypatch):
    expected = traded(random_case(5))
    monkeypatch.setattr(batch, "DESCENT_STEPS", 0)
    spoil_descent(monkeypatch)
    assert traded(random_case(5)) == pytest.approx(expected, abs=1e-8)


def test_it_fails_where_no_method_passes(monkeypatch):
    monkeypatch.setattr(admm.Admm, "iterate", lambda self, steps: None)
    spoil_newton(monkeypatch)
    spoil_descent(monkeypatch)
    with pytest.raises(InputError) as refusal:
        traded(random_case(5))
    assert refusal.value.code == "numerical_failure"


@pytest.mark.parametrize("faulty", [{"highs-ds"}, {"highs-ds", "highs-ipm"}])
def test_the_least_turnover_is_checked(faulty, monkeypatch):
    case = random_case(5)
    size = len(case.assets)
    first = np.eye(size)[:1]
    case.limits = FeasibleSet(*np.outer([-9, 9], np.ones(size)), first, case.target[:1])
    case.held = np.roll(first, 1) * 3 - first * 2
    case.rule = replace(case.rule, max_turnover=0.01)
    expected, linprog = traded(case), scipy.optimize.linprog

    def maximising(cost, **program):
        return linprog(-cost if program["method"] in faulty else cost, **program)

    monkeypatch.setattr(scipy.optimize, "linprog", maximising)
    if len(faulty) == 1:
        assert traded(case) == pytest.approx(expected, abs=1e-8)
    else:
        with pytest.raises(InputError, match="cannot be computed"):
            traded(case)
