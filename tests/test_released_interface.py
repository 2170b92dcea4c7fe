"""A program written against any release keeps working."""

import pytest

from harness.processes import ROOT
from scripts.public_interface import broken_promises, public_interface

RELEASES = sorted((ROOT / "tests/fixtures/interface").glob("*.txt"))


@pytest.fixture(scope="module")
def present():
    return public_interface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_has_gone(release, present):
    assert broken_promises(release.read_text().splitlines(), present) == []


def test_every_kind_of_promise_is_on_record():
    kinds = {line.split()[0] for line in RELEASES[-1].read_text().splitlines()}
    assert kinds == {"route", "schema", "field", "error", "warning", "setting", "command", "export"}


def test_a_loss_or_a_new_demand_is_a_break_and_an_addition_is_not():
    released = ["export f", "export f requires a", "export f takes b"]
    present = ["export f", "export f requires c", "export g", "export g requires a"]
    assert broken_promises(released, present) == ["export f requires c", "gone: export f takes b"]
