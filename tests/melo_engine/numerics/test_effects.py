"""The removal of fixed effects, against least squares on dummies."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from melo_engine.data.design.singletons import singletons
from melo_engine.numerics.effects import Effects, _Others
from tests.support.data import refusal

SEEDS = st.integers(0, 2**32)
LEVELS = st.lists(st.integers(1, 30), min_size=1, max_size=4)


def random_factors(rng, levels, rows=40):
    return [np.unique(rng.integers(size, size=rows), return_inverse=True)[1] for size in levels]


def chain(links):
    """Each pair of rows joins two levels, so only its neighbours bear on a level."""
    steps = np.arange(4 * links) // 2
    return [steps // 2, (steps + 1) // 2]


@settings(max_examples=60)
@given(SEEDS, LEVELS, st.booleans())
def test_residuals_and_degrees_are_those_of_the_dummies(seed, levels, is_weighted):
    rng = np.random.default_rng(seed)
    factors, columns = random_factors(rng, levels), rng.normal(50, 1, (3, 40))
    weights = rng.lognormal(0, 2, 40) if is_weighted else None
    roots = np.sqrt(weights if is_weighted else np.ones(40))[:, None]
    dummies = np.hstack([np.eye(codes.max() + 1)[codes] for codes in factors])
    fitted = dummies @ np.linalg.lstsq(dummies * roots, columns.T * roots)[0]
    effects = Effects(factors, weights)
    assert effects.degrees == np.linalg.matrix_rank(dummies)
    assert effects.remove(columns) == approx(columns - fitted.T, abs=1e-8)


def test_age_period_and_cohort_lose_their_common_trend():
    age, period = np.divmod(np.arange(200), 10)
    assert Effects([age, period, period - age + 19], None).degrees == 20 + 10 + 29 - 3


@pytest.mark.parametrize(("links", "most_steps"), [(900, 5000), (1500, 5000), (6000, 50)])
def test_barely_linked_levels_are_removed_whole(monkeypatch, links, most_steps):
    monkeypatch.setattr("melo_engine.numerics.effects.MOST_STEPS", most_steps)
    rng, (first, second) = np.random.default_rng(0), chain(links)
    effects = rng.normal(size=links)[first] + np.sqrt(second)
    noise = rng.normal(size=2 * links).repeat(2) * np.tile([1, -1], 2 * links)
    left = Effects([first, second], None).remove([effects + noise, effects])
    assert left[0] == approx(noise, abs=1e-7)
    assert not left[1].any()


@pytest.mark.parametrize("has_years", [False, True])
@pytest.mark.parametrize("most_fill", [60, 1])
def test_local_moves_take_few_steps_unless_the_factor_is_cut_short(
    monkeypatch, has_years, most_fill
):
    rng, (workers, years) = np.random.default_rng(0), np.divmod(np.arange(12_000), 4)
    firms = (workers // 2 + rng.integers(3, size=12_000)) % 1500
    factors = [workers, np.unique(firms, return_inverse=True)[1], *[years] * has_years]
    column, weights = rng.normal(size=12_000), rng.uniform(1, 3, 12_000)
    monkeypatch.setattr("melo_engine.numerics.effects.MOST_FILL", most_fill)
    if most_fill > 1:
        monkeypatch.setattr("melo_engine.numerics.effects.MOST_STEPS", 60)
        monkeypatch.setattr(_Others, "_all_factors", lambda self: None)
    shifted = column + sum(np.sqrt(codes) for codes in factors)
    left, same = Effects(factors, weights).remove([column, shifted])
    assert same == approx(left, abs=1e-6)
    for codes in factors:
        assert np.abs(np.bincount(codes, weights * left)).max() < 1e-7


@pytest.mark.parametrize("n_faulty", [1, 3])
def test_a_wrong_solution_is_replaced_or_refused(monkeypatch, n_faulty):
    rng = np.random.default_rng(0)
    effects, columns = Effects(random_factors(rng, [5, 6]), None), rng.normal(size=(2, 40))
    right, solve, calls = effects.remove(columns), _Others._conjugate_gradients, count()
    monkeypatch.setattr(
        _Others,
        "_conjugate_gradients",
        lambda *arguments: solve(*arguments) * (1.001 if next(calls) < n_faulty else 1),
    )
    if n_faulty == 1:
        assert effects.remove(columns) == approx(right, abs=1e-10)
    else:
        assert "fixed effects" in refusal("numerical_failure", effects.remove, columns)


@settings(max_examples=60)
@given(SEEDS, LEVELS)
def test_singletons_go_until_none_is_left(seed, levels):
    rng = np.random.default_rng(seed)
    factors, copies = random_factors(rng, levels), rng.choice([1, 1, 1, 2], 40)
    left = copies.copy()
    for codes in factors * 40:
        left[np.bincount(codes, left)[codes] == 1] = 0
    assert singletons(factors, copies == 1).tolist() == (left == 0).tolist()
