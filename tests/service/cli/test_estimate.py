import io
import json
import subprocess
import sys

import pytest
from wcwidth import wcswidth

from harness.processes import ROOT
from melo_service.cli import main
from melo_service.cli import progress_bar as bars
from melo_service.estimation import prepare
from melo_service.examples import load_examples
from melo_service.limits import Limits
from melo_service.models import PACKAGES
from melo_service.problems import Problem
from tests.support.processes import melo

SAMPLES = ROOT / "examples" / "files"
EXAMPLES = {path.stem: path for path in ROOT.glob("service/melo_service/models/*/examples/*.json")}
LIMITS = Limits.model_construct()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def run(capsys):
    def estimate(*arguments):
        status = main(["estimate", *map(str, arguments)])
        return status, *capsys.readouterr()

    return estimate


def test_the_command_prints_a_table_and_the_warnings():
    done = melo("estimate", SAMPLES / "challenger.json", "--data", SAMPLES / "challenger.csv")
    assert (done.returncode, done.stderr) == (0, "")
    assert "23 observations" in done.stdout
    assert "Warning [tail_weighted] (critical)" in done.stdout


@pytest.mark.parametrize("name", load_examples())
def test_json_is_the_result_and_the_table_shows_it(run, name):
    expected = json.loads(prepare(load_examples()[name].body, LIMITS).run())
    status, out, err = run(EXAMPLES[name], "--json")
    assert (status, json.loads(out), err) == (0, expected, "")

    titles, *rows = run(EXAMPLES[name])[1].split("\n\n")[1].splitlines()
    edge = titles.index("estimate") + len("estimate")
    shown = [float(row[:edge].split()[-1]) for row in rows]
    assert shown == pytest.approx([entry["estimate"] for entry in expected["estimates"]], rel=1e-4)


def test_names_neither_command_the_terminal_nor_break_the_columns(run, tmp_path):
    names = "date,\x1b[2J\x9b\u202e,日本株,Gamma"
    prices = (SAMPLES / "prices.csv").read_text().replace("date,Alpha,Beta,Gamma", names)
    (tmp_path / "prices.csv").write_text(prices, encoding="utf-8")
    arguments = SAMPLES / "prices.json", "--data", tmp_path / "prices.csv"
    table, document = run(*arguments)[1], run(*arguments, "--json")[1]
    missing = run(tmp_path / "\x1b[2J")[2]
    assert all(text.replace("\n", "").isprintable() for text in (table, document, missing))
    assert "\\x1b[2J" in table
    assert len({wcswidth(line) for line in table.splitlines()[2:6]}) == 1


def test_a_refusal_is_the_message_of_the_api(run, tmp_path):
    body = load_examples()["challenger"].body.replace(b"66,", b'"warm",')
    (tmp_path / "request.json").write_bytes(body)
    with pytest.raises(Problem) as caught:
        prepare(body, LIMITS)
    status, out, err = run(tmp_path / "request.json")
    assert (status, out, err) == (1, "", f"melo estimate: {caught.value.detail} [not_a_number]\n")
    assert json.loads(run(tmp_path / "request.json", "--json")[1]) == caught.value.document()


def test_a_file_that_is_missing_or_too_large_is_named(run, tmp_path, monkeypatch):
    status, _, err = run(SAMPLES / "maize.json", "--data", tmp_path / "absent.csv")
    assert status == 1
    assert "absent.csv: No such file" in err
    monkeypatch.setenv("MELO_MAX_BODY_BYTES", "300")
    assert "maize.csv is larger" in run(SAMPLES / "maize.json", "--data", SAMPLES / "maize.csv")[2]


def test_a_dash_is_standard_input(run, monkeypatch):
    expected = run(SAMPLES / "maize.json", "--data", SAMPLES / "maize.csv")
    piped = io.TextIOWrapper(io.BytesIO((SAMPLES / "maize.csv").read_bytes()))
    monkeypatch.setattr(sys, "stdin", piped)
    assert run(SAMPLES / "maize.json", "--data", "-") == expected
    assert "optimal_input" in expected[1]


def test_the_bar_waits_for_long_work_and_then_clears_itself():
    terminal = Terminal()
    with bars.progress_bar(terminal, iter([0, 0.1, 5]).__next__) as show:
        show(0.1)
        assert terminal.getvalue() == ""
        show(0.5)
    _, bar, blank, rest = terminal.getvalue().split("\r")
    assert bar == f"Estimating [{'#' * 15}{'.' * 15}]  50%"
    assert (blank, rest) == (" " * len(bar), "")


@pytest.mark.parametrize(("stream", "has_bar"), [(Terminal, True), (io.StringIO, False)])
def test_only_a_terminal_gets_the_bar(run, monkeypatch, stream, has_bar):
    monkeypatch.setattr(bars, "DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", errors := stream())
    assert run(EXAMPLES["challenger"])[0] == 0
    assert ("Estimating [" in errors.getvalue()) is has_bar


def test_packages_that_a_short_process_puts_off_still_load_when_they_are_used():
    program = """
from melo_service.cli.short_process import spare_start_and_exit
spare_start_and_exit()
import sys, numpy, melo_service.cli.estimate
print(not {"unittest", "scipy.sparse._csr"}.isdisjoint(sys.modules))
from melo_engine.numerics.codes import indicators
numpy.testing.assert_equal(indicators(numpy.arange(2), 2).toarray(), numpy.eye(2))
print({"unittest", "scipy.sparse._csr"} <= set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"False", b"True"]


def test_an_estimate_imports_only_its_own_model():
    program = f"""
import sys
from melo_service.cli import main
assert main(["estimate", {str(EXAMPLES["fish_market"])!r}]) == 0
print(*sys.modules, file=sys.stderr)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    imported = run.stderr.decode().split()
    models = [name for name in PACKAGES.values() if f"melo_engine.models.{name}" in imported]
    assert models == ["iv_system"]
