"""Codes for missing values among a regression's numbers."""

import json
import re

import numpy as np
import pytest
from pytest import approx

from melo_service.estimation import prepare
from melo_service.limits import Limits
from melo_service.readers.files import read_file
from tests.support.estimates import body
from tests.support.regressions import FAULTS, fault_request, plug_in, raised, slope


def remedy(message):
    return {"missing_values": json.loads(re.search(r"missing_values to (\[.*?\])", message)[1])}


def survey(others, codes):
    x = np.array([*np.resize(others, 60), *codes])
    return {"x": x, "y": np.random.default_rng(0).normal(size=len(x))}


@pytest.mark.parametrize("name", ["code_999", "code_labelled_dta"])
def test_the_remedy_gives_the_right_slope(name):
    def estimate(**fields):
        file, limits = FAULTS / f"{name}.dta", Limits()
        read = (lambda how: read_file(file.read_bytes(), limits, how)) if file.exists() else None
        request = body(fault_request(name, **fields))
        return json.loads(prepare(request, limits, read_table=read).run())

    ((severity, message),) = raised(estimate())
    corrected = estimate(reading=remedy(message))
    assert severity == "critical" and not raised(corrected)
    assert plug_in(corrected)["estimate"] == approx(0.08, abs=0.012)


@pytest.mark.parametrize(
    ("others", "codes"),
    [
        (range(21), [99]),
        (range(21), [98, 99]),
        (range(21), [-9]),
        (range(18, 90), [-99, 999]),
        (np.linspace(-3, 400, 50), [9999]),
        ([0, 1], [9, 9]),
        (np.float32([1.5, 2.5, 4]), np.float32([-99.99])),
    ],
)
def test_a_code_far_from_the_other_values_is_named(others, codes):
    data = survey(others, codes)
    ((_, message),) = raised(slope(data))
    assert slope(data, reading=remedy(message)).sample.dropped == {"gaps": len(codes)}
    assert not raised(slope(data, reading={"missing_values": []}))


@pytest.mark.parametrize(
    ("others", "codes"),
    [
        (range(18, 80), [99]),
        (range(-8, 30), [-9]),
        (range(6), [9]),
        ([19, 29, 49], [99] * 9),
        ([0], [999] * 9),
        (range(21), [100]),
    ],
)
def test_ordinary_numbers_are_not_taken_for_codes(others, codes):
    assert not raised(slope(survey(others, codes)))


def test_a_category_may_be_called_99():
    data = survey(range(3), [99] * 5) | {"z": np.arange(65)}
    assert not raised(slope(data, ["z", "x"], categorical=["x"]))


def test_the_warning_says_where_else_its_remedy_would_reach():
    data = survey(range(21), [99]) | {"age": np.arange(45, 106)}
    assert "'age' too" in raised(slope(data, ["x", "age"]))[0][1]
