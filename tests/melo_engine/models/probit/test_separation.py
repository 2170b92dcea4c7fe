"""Which rows are separated, and what the others still tell."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from causaldata import thornton_hiv
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

from melo_engine import Options, Regression, Target, estimate_probit, estimate_ratio
from melo_engine.posterior.likelihood.separation import is_separated, separated_rows
from tests.support.data import KINDS, choices, codes, figures, plug_ins, with_errors

FAULTS = Path(__file__).resolve().parents[3] / "fixtures/faults"
SURE = choices().assign(d=lambda d: d.y * (d.town < 5))
REST = SURE[SURE.d == 0]


def fault(name):
    return json.loads((FAULTS / f"{name}.json").read_text())


def by_village(data, outcome, regressors, top, bottom, **options):
    return estimate_ratio(
        Regression(data, outcome, regressors, "logit"),
        targets=[Target("price", top, bottom)],
        categorical=regressors[-1:],
        options=Options(**options),
    )


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(3, 25), st.integers(1, 4))
def test_the_separated_rows_are_those_of_a_linear_program(seed, count, size):
    rng = np.random.default_rng(seed)
    rows = np.column_stack([np.ones(count), rng.integers(0, 2, (count, size))])
    rows *= rng.choice([-1, 1], (count, 1), p=[0.75, 0.25])
    # The most rows that one direction lifts to 1, with none below 0.
    lifted = optimize.linprog(
        np.append(np.zeros(size + 1), -np.ones(count)),
        np.hstack([-rows, np.eye(count)]),
        np.zeros(count),
        bounds=[(None, None)] * (size + 1) + [(0, 1)] * count,
    ).x[size + 1 :]
    assert separated_rows(rows).tolist() == (lifted > 0.5).tolist()
    assert is_separated(rows) == (lifted > 0.5).any()


def test_separation_that_scipys_solver_misses_is_found():
    request = fault("missed_separation")
    result = estimate_probit(request["data"], outcome="y", regressors=["a", "b"], at=request["at"])
    assert "separation" in codes(result)
    assert [entry.plug_in is None for entry in result.estimates] == [False, False, True, True]


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_that_avoids_the_separated_rows_keeps_its_plug_in_and_set(kind):
    def at(data, regressors, *points):
        options = with_errors(kind, data.town, draws=512)
        return estimate_probit(data, outcome="y", regressors=regressors, at=points, options=options)

    whole = at(SURE, ["a", "d"], {"a": 0.3, "d": 0}, {"a": 0.3, "d": 1})
    for found, expected in zip(whole.estimates, at(REST, ["a"], {"a": 0.3}).estimates):  # noqa: B905
        assert found.plug_in.estimate == approx(expected.plug_in.estimate)
        assert found.plug_in.std_error == approx(expected.plug_in.std_error)
        assert found.robust_confidence_set[0] == approx(expected.robust_confidence_set[0])
    assert (whole.estimates[3].plug_in, whole.estimates[3].robust_confidence_set) == (None, None)
    assert "undefined_plug_in" not in codes(whole)


def test_only_the_targets_that_involve_the_separating_column_lose_their_plug_in():
    targets = [Target("clear", "a", "b"), Target("odds", "exp(a)"), Target("lost", "d", "a")]
    result = estimate_ratio(Regression(SURE, "y", ["a", "b", "d"], "logit"), targets=targets)
    peer = sm.Logit(REST.y, sm.add_constant(REST[["a", "b"]])).fit(disp=0)
    clear, odds, lost = result.estimates
    assert clear.plug_in.estimate == approx(peer.params.a / peer.params.b)
    assert odds.plug_in.std_error == approx(np.exp(peer.params.a) * peer.bse.a)
    assert clear.robust_confidence_set and odds.robust_confidence_set
    assert (lost.plug_in, lost.robust_confidence_set) == (None, None)
    assert "undefined_plug_in" not in codes(result)


def test_a_base_level_where_all_came_is_named_and_spares_the_target():
    data = pd.DataFrame(fault("many_dummies_logit")["data"])
    result = by_village(data, "came", ["cash", "km", "village"], "-km", "cash", draws=256)
    assert [*plug_ins(result), *plug_ins(result, "std_error")] == approx([0.510, 0.064], abs=6e-4)
    ((low, high),) = result.estimates[0].robust_confidence_set
    assert 0.37 < low < 0.42 and 0.62 < high < 0.67
    assert "base level of 'village'" in result.warnings[0].message


def test_many_small_villages_are_sampled_by_hamiltonian_chains():
    regressors = ["any", "tinc", "distvct", "villnum"]
    data = thornton_hiv.load_pandas().data.dropna(subset=["got", *regressors])
    result = by_village(data, "got", regressors, "-distvct", "tinc", draws=1024)
    assert result.settings.algorithm == "hamiltonian"
    assert figures(result) == approx([0.337], abs=0.025)
    assert figures(result, "std_error") == approx([0.146], rel=0.12)
    assert result.diagnostics.effective_draws > 200
