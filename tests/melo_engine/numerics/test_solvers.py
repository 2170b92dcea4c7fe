"""The checked solvers, their fallbacks and their failures."""

import numpy as np
import pytest
import scipy.optimize

from melo_engine import InputError
from melo_engine.numerics.solvers.linear import LinearProgram
from melo_engine.numerics.solvers.nonnegative import nonnegative_least_squares


def redundant_problem(seed):
    generator = np.random.default_rng(seed)
    matrix = generator.standard_normal((generator.integers(2, 9), generator.integers(1, 7)))
    matrix = np.hstack([matrix, -matrix[:, :1], matrix[:, -2:], 0 * matrix[:, :1]])
    return matrix, generator.standard_normal(len(matrix))


@pytest.mark.parametrize("wrong", [None, 0.0, 1.0, np.nan])
def test_least_squares_reaches_the_minimum_whatever_scipy_returns(wrong, monkeypatch):
    if wrong is not None:
        monkeypatch.setattr(scipy.optimize, "nnls", lambda a, b, **_: (np.full(len(a.T), wrong), 0))
    for seed in range(25):
        matrix, target = redundant_problem(seed)
        solution, distance = nonnegative_least_squares(matrix, target, "It")
        peer = scipy.optimize.lsq_linear(matrix, target, (0, np.inf), method="bvls", tol=1e-14)
        assert solution.min() >= 0
        assert distance == pytest.approx(np.linalg.norm(matrix @ solution - target))
        assert distance <= np.linalg.norm(peer.fun) + 1e-9


def test_least_squares_fails_by_name_when_no_method_passes(monkeypatch):
    monkeypatch.setattr(scipy.optimize, "nnls", lambda a, b, **_: (np.zeros(2), 0))
    monkeypatch.setattr(np.linalg, "lstsq", lambda a, b: (np.full(len(a.T), 9.0),))
    with pytest.raises(InputError, match="The test cannot") as caught:
        nonnegative_least_squares(np.eye(2), np.ones(2), "The test")
    assert caught.value.code == "numerical_failure"


PROGRAM = LinearProgram(
    cost=np.array([1.0, 2, 3]),
    rows=np.array([[1.0, 1, 0]]),
    ceilings=np.array([0.8]),
    equalities=np.ones((1, 3)),
    totals=np.ones(1),
    lower=np.zeros(3),
    upper=np.array([0.5, np.inf, np.inf]),
)


def spoil(monkeypatch, methods, point):
    real = scipy.optimize.linprog

    def linprog(*args, method, **keywords):
        found = real(*args, method=method, **keywords)
        if method in methods:
            found.x = np.array(point)
        return found

    monkeypatch.setattr(scipy.optimize, "linprog", linprog)


@pytest.mark.parametrize(
    "point", [[0.5, 0.3, 0.2], [0.4, 0.4, 0.2], [0.5, 0.2, 0.3], [0.5, 0.5, 0], [0.5, 0.3, 0.1]]
)
def test_a_linear_programs_wrong_answer_is_replaced(point, monkeypatch):
    spoil(monkeypatch, ["highs-ds"], point)
    assert PROGRAM.solve("It") == pytest.approx([0.5, 0.3, 0.2])


def test_a_linear_program_fails_when_no_method_passes(monkeypatch):
    spoil(monkeypatch, ["highs-ds", "highs-ipm"], [0.4, 0.4, 0.2])
    with pytest.raises(InputError) as caught:
        PROGRAM.solve("It")
    assert caught.value.code == "numerical_failure"
