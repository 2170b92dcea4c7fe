"""The conditional logit against statsmodels, the logit and brute force."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from statsmodels.datasets import modechoice
from statsmodels.discrete.conditional_models import ConditionalLogit

from melo_engine import Options, Regression, Target, estimate_ratio
from melo_engine.posterior.likelihood import expansion, sampling
from tests.support.data import codes, figures, plug_ins, refusal

VALUE = Target("value", "a", "-b")


def experiment(seed=0, choices=300, size=3, chosen=1):
    rng = np.random.default_rng(seed)
    a, b, noise = *rng.normal(size=(2, choices * size)), rng.gumbel(size=choices * size)
    task, option = np.divmod(np.arange(choices * size), size)
    data = pd.DataFrame({"a": a, "b": b, "task": task, "option": option, "person": task // 6})
    ranks = (0.5 * data.a - data.b + noise).groupby(task).rank(ascending=False)
    return data.assign(y=1 * (ranks <= chosen), n=1 + task % 3)


DATA = experiment()


def choose(data=DATA, regressors=("a", "b"), targets=(VALUE,), group="task", **more):
    source = Regression(data, "y", list(regressors), "conditional_logit", group=group)
    return estimate_ratio(source, targets=list(targets), **more)


def assert_equals_statsmodels(result, data, columns, group="task"):
    peer = ConditionalLogit(data.y, data[columns], groups=data[group]).fit(method="newton", disp=0)
    found = result.diagnostics.parameters
    assert [each.estimate for each in found] == approx(peer.params.tolist(), rel=1e-5)
    assert [each.std_error for each in found] == approx(peer.bse.tolist(), rel=1e-3)
    assert result.diagnostics.log_likelihood == approx(peer.llf)


def test_travel_modes_equal_statsmodels():
    data = modechoice.load_pandas().data.rename(columns={"choice": "y"})
    data = data.assign(**{f"m{mode}": 1.0 * (data["mode"] == mode) for mode in (2, 3, 4)})
    result = choose(
        data,
        ["gc", "ttme", "mode"],
        [Target("waiting", "ttme", "gc")],
        "individual",
        categorical=["mode"],
    )
    assert_equals_statsmodels(result, data, ["gc", "ttme", "m2", "m3", "m4"], "individual")
    assert (result.n_obs, result.diagnostics.source) == (840, "conditional_logit")


def test_ragged_groups_with_several_chosen_equal_statsmodels():
    data = experiment(choices=60, size=5, chosen=2).sample(frac=0.75, random_state=0)
    shares = data.groupby("task").y.transform("mean")
    result, idle = choose(data), (shares == 0) | (shares == 1)
    assert_equals_statsmodels(result, data[~idle], ["a", "b"])
    assert result.sample.rows_used == result.n_obs == (~idle).sum()
    assert result.sample.dropped["no_choice"] > 0
    assert "rows_dropped" in codes(result)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"options": Options(standard_errors="robust")},
        {"options": Options(standard_errors="cluster"), "cluster": "person"},
        {"weights": "n", "weights_kind": "sampling"},
        {"weights": "n", "weights_kind": "frequency"},
    ],
    ids=["classical", "robust", "cluster", "sampling", "frequency"],
)
def test_a_choice_of_two_is_a_logit_on_their_difference(more):
    data = experiment(size=2)
    first, second = (data[data.option == option].reset_index() for option in (0, 1))
    differences = first.assign(a=first.a - second.a, b=first.b - second.b)
    source, targets = (
        Regression(differences, "y", ["a", "b"], "logit", False),
        [VALUE, Target("odds", "exp(a)")],
    )
    found, logit = (
        choose(data, targets=targets, **more),
        estimate_ratio(source, targets=targets, **more),
    )
    for field in ("estimate", "std_error"):
        assert plug_ins(found, field) == approx(plug_ins(logit, field))
        assert figures(found, field) == approx(figures(logit, field), rel=0.015)
    assert figures(found, "robust_confidence_set") == approx(
        figures(logit, "robust_confidence_set"), rel=1e-3
    )
    assert codes(found) == codes(logit) == []


@pytest.mark.parametrize("kind", ["classical", "robust"])
def test_the_expansion_and_the_chains_agree_with_the_exact_likelihood(kind, monkeypatch):
    def estimate():
        data = experiment(choices=800, size=4)
        return choose(data, weights="n", options=Options(standard_errors=kind, draws=2048))

    quick = estimate()
    monkeypatch.setattr(expansion, "MOST_COEFFICIENTS", 0)
    exact = estimate()
    monkeypatch.setattr(sampling, "USABLE_EFFICIENCY", 1.0)
    chains = estimate()
    assert (quick.settings.likelihood, exact.settings.likelihood) == ("expansion", "exact")
    assert chains.settings.algorithm == "hamiltonian"
    for other, tolerance in ((quick, 0.03), (chains, 0.1)):
        noise = np.hypot(figures(other, "mc_error"), figures(exact, "mc_error"))
        assert abs(figures(other) - figures(exact)) < 4 * noise
        assert figures(other, "std_error") == approx(figures(exact, "std_error"), rel=tolerance)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_rows_order_and_whatever_a_group_shares_dont_matter(seed):
    moved = DATA.assign(a=DATA.a + 1e3 * np.sin(seed + DATA.task)).sample(frac=1, random_state=seed)
    before, after = (choose(data, options=Options(draws=256)) for data in (DATA, moved))
    assert figures(after) == approx(figures(before), rel=1e-6)
    assert figures(after, "std_error") == approx(figures(before, "std_error"), rel=1e-5)


def test_a_choosers_trait_enters_by_its_interactions():
    data = DATA.assign(age=np.cos(DATA.task))
    by_hand = data.assign(**{f"i{k}": data.age * (data.option == k) for k in (1, 2)})
    result = choose(data, ["a", "b", "age:option"], categorical=["option"])
    assert plug_ins(result) == approx(plug_ins(choose(by_hand, ["a", "b", "i1", "i2"])))
    assert "interact it" in refusal("collinear_columns", choose, data, ["a", "b", "age"])


def test_an_alternative_that_nobody_chose_spares_the_other_targets():
    data = pd.concat([DATA, DATA[DATA.option == 0].assign(option=3, y=0)])
    targets = [VALUE, Target("unwanted", "`option[3]`", "-b")]
    result = choose(data, ["a", "b", "option"], targets, categorical=["option"])
    rest = choose(DATA, ["a", "b", "option"], categorical=["option"])
    assert result.estimates[0].plug_in.estimate == approx(plug_ins(rest)[0])
    assert result.estimates[1].plug_in is None
    (warning,) = (each for each in result.warnings if each.code == "separation")
    assert (warning.severity, "'option[3]'" in warning.message) == ("critical", True)


def test_tasks_that_are_numbered_within_each_person():
    data = DATA.assign(task=DATA.task % 6)
    assert "'respondent:task'" in refusal("invalid_outcome", choose, data)
    assert plug_ins(choose(data, group="person:task")) == approx(plug_ins(choose()))


def test_a_stray_second_answer_gets_a_caution():
    assert codes(choose(DATA.assign(y=[1, 1, 0, *DATA.y[3:]]))) == ["implausible_input"]


@pytest.mark.parametrize(
    ("more", "code", "words"),
    [
        ({"group": None}, "invalid_request", "`regression.group`"),
        ({"absorb": ["option"]}, "invalid_request", "cancels"),
        ({"average_effects": [{"variable": "a"}]}, "invalid_request", "exp(b)"),
        ({"weights": "1 + option"}, "invalid_weights", "same value"),
        (
            {"cluster": "option", "options": Options(standard_errors="cluster")},
            "invalid_request",
            "same value",
        ),
        ({"options": Options(standard_errors="hac")}, "invalid_request", "alternatives"),
        ({"data": DATA.assign(y=DATA.option)}, "invalid_outcome", "'y'"),
        ({"data": DATA.assign(y=DATA.task % 2)}, "too_few_rows", "both a chosen row"),
    ],
)
def test_bad_input_is_refused_by_name(more, code, words):
    assert words in refusal(code, choose, **more)
