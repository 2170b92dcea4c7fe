import re

from harness.processes import ROOT
from melo_engine import ResultWarning
from melo_engine.results.warning_codes import WARNING_KINDS


def test_a_warning_has_its_codes_severity_unless_it_is_given_one():
    assert ResultWarning("rows_dropped", "").severity == "info"
    assert ResultWarning("rows_dropped", "", "caution").severity == "caution"
    assert ResultWarning("from_a_later_release", "").severity == "critical"


def test_the_docs_list_every_code_with_its_usual_severity():
    rows = re.findall(
        r"^\| `(\w+)` \| (\w+)", (ROOT / "docs/reference/warnings.md").read_text(), re.M
    )
    assert (
        dict(rows).items() >= {code: kind.severity for code, kind in WARNING_KINDS.items()}.items()
    )
