import numpy as np
import pytest

from melo_engine import Regression, Target, estimate_ratio
from tests.support.data import codes


def turning_point(peak, square, numerator, denominator, rows=90):
    rng = np.random.default_rng(0)
    x, z = rng.uniform(20, 60, (2, rows))
    y = z - 0.01 * (x - peak) ** 2 + rng.normal(0, 0.2, rows)
    data = {"y": y, "x": x, "z": z, "stored": (x * x / 100).astype(np.float32)}
    source = Regression(data, "y", ["x", square, "z"])
    return estimate_ratio(source, targets=[Target("peak", numerator, denominator)])


@pytest.mark.parametrize("rows", [90, 900])
@pytest.mark.parametrize(
    "spelling",
    [
        ("x^2", "-x", "2*`x^2`"),
        ("x^2", "0.5*x", "-`x^2`"),
        ("stored", "-50*x", "stored"),
        ("(x-40)^2", "80*`(x-40)^2` - x", "2*`(x-40)^2`"),
    ],
)
def test_a_turning_point_is_flagged_only_outside_the_data(spelling, rows):
    outside = turning_point(120, *spelling, rows)
    assert outside.estimates[0].estimate == pytest.approx(120, rel=0.05)
    assert codes(outside) == ["extrapolation"]
    assert codes(turning_point(45, *spelling, rows)) == []


def test_other_ratios_of_coefficients_are_not_values_of_a_regressor():
    assert codes(turning_point(120, "x^2", "-x", "2*z")) == []
    assert codes(turning_point(120, "x^2", "x", "`x^2`")) == []
