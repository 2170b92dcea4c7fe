import csv
import json

import pytest

from melo_service.cli import main
from tests.service.report.jobs import book_request


@pytest.fixture
def run(tmp_path, capsys):
    def estimate(request, *arguments, name="orders.csv"):
        (source := tmp_path / "request.json").write_text(json.dumps(request))
        status = main(["estimate", str(source), "--orders", str(tmp_path / name), *arguments])
        return status, *capsys.readouterr()

    return estimate


def rows_in(folder):
    with (folder / "orders.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_file_has_the_results_orders_and_failures_are_told(run, tmp_path):
    accounts = [{"name": 'Müller, "A"', "shares": {"C": 99.5}}, {"profile": "x"}, {"cash": 700}]
    request = book_request(accounts)
    request["orders"]["lot_size"] = 0.1
    status, out, err = run(request, "--json")
    expected = [
        (index, account["name"] or "", *order.values())
        for index, account in enumerate(json.loads(out)["accounts"])
        for order in account["orders"]
    ]
    rows = rows_in(tmp_path)
    assert status == 0 and len(rows) == len(expected) == 6
    for row, (index, name, asset, side, quantity, notional) in zip(rows, expected, strict=True):
        assert list(row.values())[:5] == [str(index), name, asset, side, f"{quantity:g}"]
        assert float(row["notional"]) == pytest.approx(notional, rel=1e-14)
    assert "6, for 2 of 3 accounts" in err and "No orders for accounts[1]" in err


def test_no_name_is_a_formula_and_tickers_stay_as_they_are(run, tmp_path):
    names = ["=1+1", "+1", "-1", "@A1", "\t=1", " =1", "'=1", "a=b", "'a"]
    accounts = [{"name": name, "cash": 1000} for name in names]
    err = run(book_request(accounts, ["0050", "1E5", "=HYPERLINK(A1)"]))[2]
    rows = rows_in(tmp_path)
    assert [row["account"] for row in rows[::3]] == [f"'{name}" for name in names[:-2]] + names[-2:]
    assert {row["asset"] for row in rows} == {"0050", "1E5", "'=HYPERLINK(A1)"}
    content = (tmp_path / "orders.csv").read_bytes()
    assert content.startswith(b"account_index,") and b'"0050"' in content
    assert "may take '0050', '1E5' for a number" in err


def test_a_night_without_orders_leaves_none_of_the_last_nights(run, tmp_path):
    run(book_request([{"cash": 1000}]))
    assert run(book_request([{"cash": 1}]))[0] == 0
    assert rows_in(tmp_path) == []


def test_a_critical_warning_is_repeated_beside_the_file(run):
    err = run(book_request([{"cash": 1000}], trading={"cost": 0.2}), "--json")[2]
    assert "Don't send the orders" in err and "[implausible_input]" in err


@pytest.mark.parametrize(
    ("changes", "name", "cause"),
    [
        ({"orders": None}, "orders.csv", "This one gives no orders"),
        ({}, "request.json", "not an input"),
        ({}, "absent/orders.csv", "Cannot write"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused(run, tmp_path, changes, name, cause):
    status, out, err = run(book_request([{"cash": 1000}], **changes), name=name)
    assert (status, out) == (1, "") and cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["request.json"]
