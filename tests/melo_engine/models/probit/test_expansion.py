"""The expanded likelihood against the exact one, and the cases in which it gives way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special

from melo_engine import Options, Regression, Target, estimate_probit, estimate_ratio
from melo_engine.data.sample import Sample
from melo_engine.posterior.families.logit import LogitLikelihood
from melo_engine.posterior.families.probit import ProbitLikelihood
from melo_engine.posterior.likelihood import expansion, sampling
from melo_engine.posterior.likelihood.density import Density
from melo_engine.posterior.likelihood.separation import is_separated
from melo_engine.posterior.likelihood.work import likelihood_work
from tests.support.data import choices, codes, figures

RNG = np.random.default_rng(5)
DATA = choices(rows=600).assign(weight=RNG.uniform(0.5, 2, 600), count=RNG.integers(1, 5, 600))
DATA["events"] = RNG.binomial(DATA["count"], special.ndtr(0.5 * DATA.a))


def probit(data=DATA, at=({"a": 1.0},), **more):
    return estimate_probit(data, **{"outcome": "y", "regressors": ["a", "b"], "at": at} | more)


def logit(**more):
    return estimate_ratio(
        Regression(DATA, "y", ["a", "b"], "logit"), targets=[Target("trade", "a", "b")], **more
    )


def errors(kind):
    return Options(standard_errors=kind)


def rare(events, rows=1000):
    data = choices(rows=rows)
    return data.assign(y=(data.a + 2 * np.sin(np.arange(rows))).rank() <= events)


CASES = {
    "classical": probit,
    "robust": lambda: probit(options=errors("robust")),
    "cluster": lambda: probit(options=errors("cluster"), cluster="town"),
    "hac": lambda: probit(options=errors("hac")),
    "sampling weights": lambda: probit(weights="weight", weights_kind="sampling"),
    "trials": lambda: probit(outcome="events", trials="count", options=errors("robust")),
    "strong prior": lambda: probit(prior={"mean": 0.3, "variance": 0.001}),
    "logit": logit,
    "robust logit": lambda: logit(options=errors("robust")),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_both_ways_agree(case, monkeypatch):
    quick = case()
    monkeypatch.setattr(expansion, "MOST_COEFFICIENTS", 0)
    exact = case()
    assert (quick.settings.likelihood, exact.settings.likelihood) == ("expansion", "exact")
    assert quick.settings.algorithm == "importance"
    noise = np.hypot(figures(quick, "mc_error"), figures(exact, "mc_error"))
    assert (abs(figures(quick) - figures(exact)) < 4 * noise).all()
    assert (figures(quick, "mc_error") < 0.02 * figures(quick, "std_error")).all()
    assert figures(quick, "std_error") == approx(figures(exact, "std_error"), rel=0.02)
    assert codes(quick) == codes(exact)


def wide(rows=2400, size=32):
    rng = np.random.default_rng(1)
    data = {f"x{index}": column for index, column in enumerate(rng.normal(size=(size, rows)))}
    return data | {"y": 0.5 * data["x0"] + rng.normal(size=rows) > 0}


HARD = {
    "rare event": {"data": rare(14, rows=3500), "at": [{}, {"a": -2.0}]},
    "far points": {"at": [{"a": 9.0}, {"b": 12.0}, {}]},
    "many regressors": {"data": wide(), "regressors": [f"x{n}" for n in range(32)], "at": [{}]},
}


@pytest.mark.parametrize("kind", ["classical", "robust"])
@pytest.mark.parametrize("case", HARD.values(), ids=HARD)
def test_hard_cases_are_expanded_too_and_agree(case, kind, monkeypatch):
    options = Options(standard_errors=kind, draws=2048)
    quick = probit(**case, options=options)
    monkeypatch.setattr(expansion, "MOST_COEFFICIENTS", 0)
    exact = probit(**case, options=options)
    assert (quick.settings.likelihood, exact.settings.likelihood) == ("expansion", "exact")
    noise = np.hypot(figures(quick, "mc_error"), figures(exact, "mc_error"))
    assert (abs(figures(quick) - figures(exact)) < 4 * noise).all()
    assert (figures(quick, "mc_error") < 2.5 * figures(exact, "mc_error")).all()
    assert figures(quick, "std_error") == approx(figures(exact, "std_error"), rel=0.05)


@pytest.mark.parametrize("kind", ["classical", "robust"])
def test_on_the_same_draws_the_gap_is_within_the_allowance(kind, monkeypatch):
    quick, scorer = probit(options=errors(kind)), sampling._Scorer
    monkeypatch.setattr(sampling, "_Scorer", lambda *parts: scorer(*parts[:3]))
    monkeypatch.setattr(
        sampling.Approximation, "allowance", lambda _, terms, estimate: 0 * estimate
    )
    exact = probit(options=errors(kind))
    allowance = np.sqrt(figures(quick, "mc_error") ** 2 - figures(exact, "mc_error") ** 2)
    assert (abs(figures(quick) - figures(exact)) < allowance).all()
    assert (allowance > 1e-4 * figures(quick, "std_error")).all()
    assert figures(quick, "std_error") == approx(figures(exact, "std_error"), rel=5e-4)


@pytest.mark.parametrize(
    "case",
    [
        lambda: probit(rare(8), at=[{}]),
        lambda: probit(DATA.assign(b=DATA.y * (DATA.town == 3)), at=[{}]),
        lambda: probit(DATA[:100]),
    ],
    ids=["rare event", "separation", "few rows"],
)
def test_the_exact_likelihood_takes_over(case):
    assert case().settings.likelihood == "exact"


@pytest.mark.parametrize("family", [ProbitLikelihood, LogitLikelihood])
def test_the_error_is_of_the_fifth_order(family):
    rows = DATA[["a", "b"]].assign(one=1.0).to_numpy()
    likelihood = family(rows, DATA.weight.to_numpy(), DATA.y.to_numpy())
    density = Density(likelihood, np.eye(3), np.zeros(3))
    mode = density.peak(np.zeros(3))
    expanded = expansion.Expansion(likelihood, mode)
    draws = mode.centre + np.outer([0.4, 0.8, -0.4, -0.8], [2, -1, 1]) @ mode.root.T
    ahead, behind = np.split(expanded.evaluate(draws)[0] - likelihood.total(draws), 2)
    odd, even = ahead - behind, ahead + behind
    assert [odd[1] / odd[0], even[1] / even[0]] == approx([2**5, 2**6], rel=0.1)
    assert expanded.score(draws) == approx(likelihood.derivatives(draws).score, rel=1e-3)


@settings(max_examples=60)
@given(st.floats(-300, 30))
def test_the_probits_derivatives_keep_their_digits(value):
    index = np.array([value])
    logs, slope, _ = ProbitLikelihood.log_cdf_slopes(index)
    assert logs == approx(special.log_ndtr(index), rel=1e-12, abs=0)
    assert slope == approx((2 / np.pi) ** 0.5 / special.erfcx(-index / 2**0.5), rel=1e-12, abs=0)


def test_separation_by_a_row_that_the_screen_skips_is_found():
    signs = 2 * DATA.y.to_numpy() - 1
    rows = np.column_stack([signs, 24.0 * (np.arange(600) == 1)])
    assert is_separated(rows)
    rows[2, 1] = -24
    assert not is_separated(rows)


def test_the_work_is_the_likelier_ways():
    def seconds(events, rows=100_000, **options):
        sample = Sample(["y", "a"], [1.0 * (np.arange(rows) < events), np.ones(rows)])
        return likelihood_work(ProbitLikelihood, sample, "y", 6, 2, Options(**options)).seconds

    assert seconds(30_000) < seconds(30) < 1 < 10 < seconds(1)
    assert seconds(30_000, draws=10**7) > 10_000
