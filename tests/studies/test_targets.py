"""A small sample of the study of targets."""

import pytest

from studies.targets import DESIGNS, outcomes, outcomes_table


def test_every_design_runs():
    found = [row for design in DESIGNS for row in outcomes(design, 1, seed=0)]
    assert {row.design for row in found} == {design.title for design in DESIGNS}
    assert "median dose" in outcomes_table(found)


def test_average_effects_cover_the_truth():
    design = next(each for each in DESIGNS if each.title == "Logit, 400 rows")
    found = outcomes(design, 80, seed=0)
    assert [row.target for row in found] == ["slope", "difference", "ratio"]
    for row in found:
        assert row.covered >= 0.88 and row.warned == 0
        assert row.error_ratio == pytest.approx(1, abs=0.1)
