"""A median dose from counts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from melo_engine import Regression, estimate_ratio
from melo_service.examples import load_examples
from tests.support.estimates import refused, run

REQUEST = load_examples()["median_lethal_dose"].request
BEETLES = pd.DataFrame(REQUEST["data"])


def changed(**fields):
    return REQUEST | {"regression": REQUEST["regression"] | fields}


@pytest.mark.parametrize(
    ("family", "link"), [("probit", sm.families.links.Probit), ("logit", sm.families.links.Logit)]
)
def test_the_plug_in_is_the_binomial_glms(family, link):
    counts = np.column_stack([BEETLES.killed, BEETLES.beetles - BEETLES.killed])
    model = sm.GLM(counts, sm.add_constant(BEETLES.log_dose), sm.families.Binomial(link()))
    peer = model.fit(method="newton")
    intercept, slope = peer.params
    gradient = np.array([-1 / slope, intercept / slope**2])
    result = run(changed(family=family))
    assert result["n_obs"] == 481
    assert result["estimates"][0]["plug_in"] == pytest.approx(
        {
            "estimate": -intercept / slope,
            "std_error": (gradient @ peer.cov_params() @ gradient) ** 0.5,
        },
        rel=1e-5,
    )


def test_counts_equal_a_row_for_each_beetle():
    each = BEETLES.loc[BEETLES.index.repeat(BEETLES.beetles)]
    each = each.assign(killed=each.groupby(level=0).cumcount() < each.killed)
    counted, listed = (
        estimate_ratio(source, targets=REQUEST["targets"]).estimates[0]
        for source in (
            Regression(BEETLES, "killed", ["log_dose"], "logit", trials="beetles"),
            Regression(each, "killed", ["log_dose"], "logit"),
        )
    )
    assert counted.estimate == pytest.approx(listed.estimate, abs=5 * listed.mc_error)
    assert counted.robust_confidence_set[0] == pytest.approx(listed.robust_confidence_set[0])


def test_overdispersed_counts_are_not_taken_for_separation():
    data = REQUEST["data"] | {"killed": [1, 30, 5, 45, 30, 58, 45, 59]}
    result = run(REQUEST | {"data": data})
    assert [(each["code"], each["severity"]) for each in result["warnings"]] == [
        ("lack_of_fit", "caution")
    ]


def test_a_linear_regression_has_no_trials_and_a_probit_absorbs_nothing():
    assert "trials" in refused("invalid_request", changed(family="linear"))
    assert "absorb" in refused("invalid_request", REQUEST | {"absorb": ["beetles"]})
