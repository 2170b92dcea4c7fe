"""Means by several columns, and of yes and no."""

import numpy as np
import pandas as pd
import pytest

from melo_engine import Means, Target, estimate_ratio
from tests.support.data import figures, refusal
from tests.support.estimates import run

RNG = np.random.default_rng(0)
VISITS = pd.DataFrame(
    {
        "arm": RNG.choice(["A", "B"], 400),
        "device": RNG.choice(["desktop", "mobile", None], 400, p=[0.5, 0.49, 0.01]),
        "bought": RNG.choice(["Yes", "no"], 400),
        "spent": RNG.uniform(size=400),
    }
)
LIFT = Target("lift", "bought[B,mobile]", "bought[A,mobile]")


def test_each_combination_is_a_group_and_yes_is_one():
    means = {"columns": ["bought", "bought*spent"], "by": ["arm", "device"]}
    result = run({"model": "ratio", "data": VISITS, "means": means, "targets": [vars(LIFT)]})
    found = {each["name"]: each["estimate"] for each in result["diagnostics"]["parameters"]}
    groups = VISITS.assign(bought=VISITS.bought == "Yes").groupby(["arm", "device"])
    for (arm, device), rows in groups:
        assert found[f"bought[{arm},{device}]"] == pytest.approx(rows.bought.mean())
        assert found[f"bought*spent[{arm},{device}]"] == pytest.approx(
            rows.eval("bought*spent").mean()
        )
    assert result["sample"]["dropped"] == {"gaps": VISITS.device.isna().sum()}


def test_a_list_of_one_column_is_that_column():
    targets = [Target("lift", "spent[B]", "spent[A]")]
    listed, plain = (
        estimate_ratio(Means(VISITS, ["spent"], by), targets=targets) for by in (["arm"], "arm")
    )
    assert figures(listed) == figures(plain)


def test_other_labels_and_ambiguous_groups_are_refused():
    refusal("not_a_number", estimate_ratio, Means(VISITS, ["device"]), targets=[LIFT])
    data = {"a": ["x,y", "x"] * 3, "b": ["z", "y,z"] * 3, "v": range(6)}
    source = Means(data, ["v"], ["a", "b"])
    assert "commas" in refusal("duplicate_role", estimate_ratio, source, targets=[LIFT])
