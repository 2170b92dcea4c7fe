"""What one equation owes to the others, to stored columns and to its controls."""

import numpy as np
import pytest
from causaldata import social_insure
from pytest import approx
from scipy import linalg

from melo_engine import Equation, Options, estimate_iv_system
from tests.support.data import codes, market, refusal
from tests.support.estimates import fault, numbers, run, warning_codes


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_an_equation_is_estimated_as_if_it_were_alone(errors):
    request = fault("three_equations") | {"standard_errors": errors}
    alone = [run(request | {"equations": [each]}) for each in request["equations"]]
    assert numbers(run(request)) == approx([n for result in alone for n in numbers(result)])
    assert alone[1]["estimates"][0]["estimate"] == approx(1.42, abs=0.005)


def test_the_sampler_agrees_with_the_closed_form_in_a_system():
    request = fault("three_equations")
    exact, sampled = run(request), run(request | {"method": "sampler"})
    for first, second in zip(exact["estimates"], sampled["estimates"], strict=True):
        assert second["estimate"] == approx(first["estimate"], abs=4 * second["mc_error"])


def test_a_system_needs_only_the_rows_that_its_widest_equation_needs():
    request = fault("three_equations")
    request["data"] = {name: column[:13] for name, column in request["data"].items()}
    alone = run(request | {"equations": request["equations"][2:]})
    assert numbers(run(request))[-4:] == approx(numbers(alone))


def test_a_stored_product_with_an_endogenous_variable():
    request = fault("iv_stored_product")
    (warning,) = (w for w in run(request)["warnings"] if w["code"] == "dependent_terms")
    assert warning["severity"] == "critical" and "'xt' is 'x*t'" in warning["message"]
    equation = {"outcome": "y", "endogenous": ["x", "xt"], "exogenous": ["t"]}
    corrected = run(request | {"equations": [equation], "instruments": ["z", "z:t"]})
    assert "dependent_terms" not in warning_codes(corrected)


@pytest.mark.parametrize("rows", [30, 3000])
@pytest.mark.parametrize("role", ["exogenous", "instruments"])
@pytest.mark.parametrize(
    "formula", ["x1 * w", "x1 ** 2", "log(x1)", "3 + x1 * z1 / 7", "y * w", "x1 * (town == 7)"]
)
def test_any_stored_function_of_an_endogenous_variable(rows, role, formula):
    data = market(rows=rows).assign(x1=lambda d: np.exp(d.x1 / 2), seventh=lambda d: d.town == 7)
    if "town" in formula:
        data["town"] %= 8
        data["seventh"] = data.town == 7
    data["stored"] = data.eval(formula).round(5)
    roles = {"exogenous": ["w", "seventh"], "instruments": ["z1", "z2"]}

    def found():
        equations = [Equation("y", ["x1"], roles["exogenous"])]
        result = estimate_iv_system(data, equations=equations, instruments=roles["instruments"])
        return "dependent_terms" in codes(result)

    assert not found()
    roles[role].append("stored")
    assert found()


@pytest.mark.parametrize("rows", [60, 3000])
@pytest.mark.parametrize("formula", ["x1 * (town == 1)", "x1 * town"])
@pytest.mark.parametrize("fields", [{}, {"absorb": ["town"]}, {"categorical": ["town"]}])
def test_a_stored_product_whose_other_part_is_no_numeric_regressor(rows, formula, fields):
    data = market(rows=rows).assign(town=np.arange(rows) // 2 % 4)
    equations = [Equation("y", ["x1"], ["stored", *fields.get("categorical", [])])]

    def found(formula):
        stored = data.assign(stored=data.eval(formula).astype(np.float32))
        return codes(estimate_iv_system(stored, equations=equations, instruments=["z1"], **fields))

    assert "dependent_terms" in found(formula)
    assert "dependent_terms" not in found(formula.replace("x1", "w"))


def test_dummies_that_only_another_equation_spans_get_remedies_that_work():
    data = market(rows=200).assign(shop=np.arange(200) // 10, region=np.arange(200) // 50)

    def estimate(*controls, instruments=()):
        return estimate_iv_system(
            data,
            equations=[Equation(y, ["x1"], own) for y, own in zip("yw", controls, strict=False)],
            instruments=["z1", *instruments],
            categorical=["shop", "region"],
        )

    assert "Dummies of 'region'" in refusal("collinear_columns", estimate, ["shop"], ["region"])
    assert "terms_dropped" in codes(estimate(["shop", "region"], ["shop", "region"]))
    assert "terms_dropped" in codes(estimate(["region"], instruments=["shop"]))
    assert "terms_dropped" in codes(estimate(["shop"], instruments=["region"]))


@pytest.mark.parametrize("villages", [[], ["village"]])
def test_a_control_alone_casts_no_doubt_on_many_clusters(villages):
    controls = ["male", "age", "agpop", "ricearea_2010", "literacy", "intensive", *villages]
    result = estimate_iv_system(
        social_insure.load_pandas().data,
        equations=[Equation("takeup_survey", ["pre_takeup_rate"], controls)],
        instruments=["default"],
        categorical=villages,
        cluster="address",
    )
    assert "few_clusters" not in codes(result)
    (note,) = (warning for warning in result.warnings if warning.code == "unreliable_interval")
    assert note.severity == "info" and "'ricearea_2010'" in note.message


def test_an_inaccurate_end_of_the_robust_set_is_found_again(monkeypatch):
    def robust_set():
        return (
            estimate_iv_system(
                market(),
                equations=[Equation("y", ["x1"], ["w"])],
                instruments=["z1", "z2"],
                options=Options(standard_errors="robust"),
            )
            .estimates[0]
            .robust_confidence_set[0]
        )

    right, eigenvalues = robust_set(), linalg.eigvals
    monkeypatch.setattr(linalg, "eigvals", lambda *pair: eigenvalues(*pair) * 1.001)
    assert robust_set() == approx(right, rel=1e-9)
