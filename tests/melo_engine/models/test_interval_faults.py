"""Requests whose standard error or interval is easily got wrong, with their right answers."""

import json

from pytest import approx

from harness.processes import ROOT
from melo_service.estimation import prepare
from melo_service.limits import Limits

FAULTS = ROOT / "tests/fixtures/faults"


def answer(name):
    return json.loads(prepare((FAULTS / f"{name}.json").read_bytes(), Limits()).run())


def test_a_probabilitys_standard_error_is_the_bootstraps():
    result = answer("probability_se_too_large")
    assert result["estimates"][1]["std_error"] == approx(0.058, rel=0.05)
    assert result["warnings"] == []


def test_an_odds_ratios_interval_is_statsmodels():
    result = answer("odds_ratio_negative_interval")
    assert result["estimates"][0]["confidence_interval"] == approx([1.27, 12.6], rel=0.03)
    assert result["warnings"] == []


def test_one_treated_cluster_is_critical():
    (warning,) = answer("one_treated_cluster")["warnings"]
    assert (warning["code"], warning["severity"]) == ("few_clusters", "critical")
