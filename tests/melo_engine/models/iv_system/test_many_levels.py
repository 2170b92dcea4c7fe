"""A categorical control that stays codes gives what its dummies would."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from pytest import approx

from melo_engine import InputError, estimate_iv_system
from melo_engine.inference.kinds import clustered
from melo_engine.models.iv_system import warnings
from tests.support.estimates import refused, run

ROWS, LEVELS = 600, 30
DUMMIES = [f"g[{level}]" for level in range(LEVELS)]


def panel():
    rng = np.random.default_rng(0)
    z, z2, w, u, v, e = rng.normal(size=(6, ROWS))
    g = np.append(np.arange(2 * LEVELS) // 2, rng.integers(LEVELS, size=ROWS - 2 * LEVELS))
    x = z + z2 + u / 2 + v + g / 9
    y = x + w + g % 3 + u * (1 + abs(w))
    labels = {"few": g + rng.integers(6, size=ROWS), "many": rng.integers(300, size=ROWS)}
    columns = {"y": y, "y2": y / 2 + e, "x": x, "z": z, "z2": z2, "w": w + 50, "g": g}
    made = {name: 1.0 * (g == level) for level, name in enumerate(DUMMIES)}
    return pd.DataFrame(columns | labels | made | {"n": rng.integers(1, 4, size=ROWS)})


DATA = panel()


@pytest.fixture(autouse=True)
def dummy_columns_are_no_treatments(monkeypatch):
    """So that they get the warnings of the dummies that they stand for."""
    monkeypatch.setattr(warnings, "_has_two_values", lambda column: False)


def estimate(controls, data=DATA, coded=True, **keywords):
    made = ["g"] if coded else DUMMIES[keywords.get("intercept", True) :]
    equations = [
        {
            "outcome": outcome,
            "endogenous": ["x"],
            "exogenous": [name for term in own for name in (made if term == "g" else [term])],
        }
        for outcome, own in zip(("y", "y2"), controls, strict=False)
    ]
    return estimate_iv_system(
        data,
        equations=equations,
        instruments=["z", "z2"],
        categorical=["g"] if coded else [],
        include_covariance=True,
        **keywords,
    )


def figures(result):
    found = [
        [e.estimate, e.std_error, e.plug_in.estimate, e.plug_in.std_error] for e in result.estimates
    ]
    for each in result.diagnostics.equations:
        found += [[c.estimate, c.std_error] for c in each.ols + each.liml]
        found += [[each.effective_f, each.wu_hausman.statistic, each.overidentification.statistic]]
    return np.concatenate(found + result.covariance)


@pytest.mark.parametrize("controls", [[["g"]], [["w", "g"], ["g"]], [["g"], ["g", "w"]]])
@pytest.mark.parametrize(
    "keywords",
    [
        {"weights": "n"},
        {"method": "sampler", "sampler": {"draws": 200, "seed": 1}},
        {"standard_errors": "robust", "intercept": False},
        {"standard_errors": "robust", "weights": "n", "weights_kind": "frequency"},
        {"cluster": "few", "weights": "n"},
        {"cluster": "many"},
        {"cluster": "many", "intercept": False},
        {"cluster": "g"},
    ],
)
def test_codes_give_what_dummy_columns_give(controls, keywords):
    ours, made = (estimate(controls, coded=coded, **keywords) for coded in (True, False))
    assert [e.name for e in ours.estimates] == [e.name for e in made.estimates]
    assert figures(ours) == approx(figures(made), rel=1e-8, abs=1e-10)
    assert ours.warnings == made.warnings


def test_large_data_is_summed_in_blocks_to_the_same_result(monkeypatch):
    whole = estimate([["w", "g"]], coded=False, cluster="few")
    monkeypatch.setattr(clustered, "FEW_ROWS", 0)
    monkeypatch.setattr(clustered, "BLOCK_CELLS", 20)
    for coded in (True, False):
        in_blocks = estimate([["w", "g"]], coded=coded, cluster="few")
        assert figures(in_blocks) == approx(figures(whole), rel=1e-8, abs=1e-10)
        assert in_blocks.warnings == whole.warnings
    assert "in effect bear on" in whole.warnings[0].message


def test_the_plug_in_is_linearmodels():
    exogenous = DATA[["w", *DUMMIES[1:]]].assign(intercept=1.0)
    fit = IV2SLS(DATA.y, exogenous, DATA.x, DATA[["z", "z2"]]).fit(debiased=True)
    for entry in estimate([["w", "g"]], standard_errors="robust").estimates:
        expected = fit.params[entry.name], fit.std_errors[entry.name]
        assert (entry.plug_in.estimate, entry.plug_in.std_error) == approx(expected, rel=1e-8)


def test_a_control_that_the_levels_nearly_explain_keeps_its_digits():
    data = DATA.assign(w=DATA.w.round(3) + 1e5 * DATA.g)
    plain, shifted = (estimate([["w", "g"]], d) for d in (DATA.assign(w=DATA.w.round(3)), data))
    assert shifted.estimates[2].name == "w"
    assert shifted.estimates[2].estimate == approx(plain.estimates[2].estimate, rel=1e-8)


@pytest.mark.parametrize("change", [{"w": DATA.g // 28}, {"w": 0.1}, {"y": DATA.g % 3 / 7}])
def test_refusals_name_the_same_columns(change):
    messages = []
    for coded in (True, False):
        with pytest.raises(InputError) as caught:
            estimate([["w", "g"]], DATA.assign(**change), coded)
        messages.append(str(caught.value))
    if "w" in change and "linear function" in messages[0]:
        # Only dummies that the request lists itself are for the user to remove.
        assert messages[0].startswith("'w' is an exact linear function of 'g',")
    else:
        assert messages[0] == messages[1]


def test_a_stored_job_keeps_codes_and_only_the_dummies_that_are_made_count_as_cells():
    request = {
        "model": "iv_system",
        "method": "analytic",
        "data": DATA[["y", "x", "z", "z2", "g"]].to_dict("list"),
        "equations": [{"outcome": "y", "endogenous": ["x"], "exogenous": ["g"]}],
        "instruments": ["z", "z2"],
        "categorical": ["g"],
    }
    stored = run(request, max_cells=6 * ROWS)
    expected = [entry.estimate for entry in estimate([["g"]], coded=False).estimates]
    assert [entry["estimate"] for entry in stored["estimates"]] == approx(expected)
    serial = request | {"standard_errors": "hac"}
    assert "dummies are made" in refused("limit_exceeded", serial, max_cells=6 * ROWS)
