import numpy as np
import pyfixest as pf
import pytest
from pytest import approx
from scipy import stats

from melo_engine import Equation, Target, estimate_iv_system
from tests.support.data import figures, market, plug_ins
from tests.support.regressions import raised

JACKKNIFE = {"standard_errors": "cluster_jackknife", "cluster": "town"}


def towns():
    rng = np.random.default_rng(2)
    town = rng.choice(9, 300, p=np.arange(2, 11) / 54)
    return market(rows=300).assign(
        town=town,
        shop=3 * town + rng.integers(3, size=300),
        year=rng.integers(5, size=300),
        size=rng.integers(1, 4, 300),
    )


def estimate(data, endogenous=("x1",), exogenous=("w",), instruments=("z1", "z2", "z3"), **more):
    equations = [Equation("y", endogenous, exogenous)]
    return estimate_iv_system(data, equations=equations, instruments=instruments, **more)


@pytest.mark.parametrize(
    ("more", "n_absorbed"),
    [
        ({}, 0),
        ({"endogenous": ["x1", "x2"], "weights": "size"}, 0),
        ({"weights": "size", "weights_kind": "frequency"}, 0),
        ({"absorb": ["shop", "year"]}, 5),
        ({"absorb": ["shop"], "exogenous": []}, 1),
    ],
)
def test_the_errors_are_those_of_refitting_without_each_cluster(more, n_absorbed):
    data = towns()
    result = estimate(data, **more, **JACKKNIFE)
    refits = [estimate(data[data.town != town], **more) for town in range(9)]
    factor = 9 / 8 * (result.n_obs - 1) / (result.n_obs - len(result.estimates) - n_absorbed)

    def ols(result, field="estimate"):
        return np.array([getattr(each, field) for each in result.diagnostics.equations[0].ols])

    for of in (figures, plug_ins, ols):
        moves = np.array([of(each) for each in refits]) - of(result)
        assert of(result, "std_error") == approx(np.sqrt(factor * (moves**2).sum(axis=0)), rel=1e-8)


def test_a_target_takes_the_jackknifes_covariance():
    data, targets = towns(), [Target("sum", "x1 + w")]
    result = estimate(data, targets=targets, **JACKKNIFE)
    refits = [plug_ins(estimate(data[data.town != town], targets=targets)) for town in range(9)]
    moves = np.array(refits)[:, -1] - plug_ins(result)[-1]
    assert plug_ins(result, "std_error")[-1] ** 2 == approx(9 / 8 * 299 / 297 * moves @ moves)


def test_the_tests_and_the_set_are_pyfixests_crv3():
    data = towns()
    result = estimate(data, instruments=["z1"], **JACKKNIFE)
    (found,) = result.diagnostics.equations

    def statistic(formula, name, **columns):
        return pf.feols(formula, data.assign(**columns), vcov={"CRV3": "town"}).tstat()[name] ** 2

    assert found.first_stage[0].f_test.statistic == approx(statistic("x1 ~ z1 + w", "z1"))
    errors = pf.feols("x1 ~ z1 + w", data).resid()
    assert found.wu_hausman.statistic == approx(statistic("y ~ x1 + w + v", "v", v=errors))
    for end in result.estimates[0].robust_confidence_set[0]:
        gap = data.y - end * data.x1
        assert statistic("gap ~ z1 + w", "z1", gap=gap) == approx(stats.f.ppf(0.95, 1, 8))


def test_few_clusters_recommends_it_and_one_treated_cluster_is_critical():
    data = towns()
    ((_, advice),) = raised(
        estimate(data, standard_errors="cluster", cluster="town"), "few_clusters"
    )
    assert "'cluster_jackknife'" in advice
    assert not raised(estimate(data, **JACKKNIFE), "few_clusters")
    data["z1"] = (data.town == 8) * 1.0
    data["x1"] += 5 * data.z1
    ((severity, message),) = raised(estimate(data, instruments=["z1"], **JACKKNIFE), "few_clusters")
    assert severity == "critical" and "'x1' cannot be estimated" in message
