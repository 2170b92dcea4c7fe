"""A summary that comes as Series and frames."""

import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

from melo_engine import Regression, Summary, Target, estimate_ratio
from tests.support.data import choices, refusal

DATA = choices()
FIT = smf.ols("y ~ a + b", DATA).fit()
COVARIANCE = FIT.cov_params()


def ratio(source):
    (entry,) = estimate_ratio(source, targets=[Target("t", "b", "a")]).estimates
    return entry.estimate, entry.plug_in.std_error


@pytest.mark.parametrize(
    ("estimates", "covariance"),
    [
        (FIT.params, COVARIANCE),
        (FIT.params[::-1], COVARIANCE),
        (FIT.params.to_dict(), COVARIANCE.iloc[[2, 0, 1], [1, 2, 0]]),
        (FIT.params[["b", "a"]], COVARIANCE),
        (FIT.params[::-1], pl.DataFrame(COVARIANCE.to_dict("list"))),
        (FIT.params, pd.DataFrame(COVARIANCE.to_numpy())),
        (FIT.params.rename({"Intercept": "const"}), COVARIANCE),
    ],
)
def test_labels_put_a_covariance_in_the_estimates_order(estimates, covariance):
    expected = ratio(Regression(DATA, "y", ["a", "b"]))
    assert ratio(Summary(estimates, covariance, FIT.df_resid)) == pytest.approx(expected)


def test_standard_errors_may_be_a_series():
    expected = ratio(Summary(FIT.params.to_dict(), std_errors=FIT.bse.to_dict()))
    assert ratio(Summary(FIT.params, std_errors=FIT.bse[::-1])) == expected


def test_labels_that_dont_match_are_refused():
    renamed = FIT.params.rename({"Intercept": "const"})[::-1]
    assert "'const'" in refusal("invalid_covariance", ratio, Summary(renamed, COVARIANCE))
    assert "summary.estimates" in refusal(
        "invalid_request", ratio, Summary(FIT.params.to_numpy(), COVARIANCE)
    )
