"""Small regressions through the Python interface, and the warnings that they get."""

import json

from harness.processes import ROOT
from melo_engine import Regression, Target, estimate_ratio

FAULTS = ROOT / "tests/fixtures/faults"


def fault_request(name, **fields):
    return json.loads((FAULTS / f"{name}.json").read_text(encoding="utf-8")) | fields


def slope(data, regressors=("x",), outcome="y", **keywords):
    """The first regressor's coefficient."""
    targets = [Target("slope", f"`{regressors[0]}`")]
    return estimate_ratio(Regression(data, outcome, list(regressors)), targets=targets, **keywords)


def raised(result, code="implausible_input"):
    """The severity and message of each warning with that code, in a result or its document."""
    document = result if isinstance(result, dict) else result.to_dict()
    return [(w["severity"], w["message"]) for w in document["warnings"] if w["code"] == code]


def plug_in(result):
    document = result if isinstance(result, dict) else result.to_dict()
    return document["estimates"][0]["plug_in"]
