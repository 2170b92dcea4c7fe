"""The examples in the README and the docs, run as they are written."""

import json
import re
import runpy
import subprocess

import pytest

from harness.processes import ROOT
from tests.support.estimates import run

PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_the_python_page(tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(ROOT / "docs/guide/python.md", "python")))
    assert {"result", "portfolio", "multiplier"} <= set(runpy.run_path(script))


@pytest.mark.parametrize("name", ["api", "portfolio", "ratio"])
def test_the_requests_of_a_page(name):
    requests = blocks(ROOT / f"docs/reference/{name}.md", "json")
    assert requests
    for request in map(json.loads, requests):
        assert run(request)["model"] == request["model"]


def test_the_readmes_commands_give_what_it_shows(service):
    readme = ROOT / "README.md"
    commands = [block for block in blocks(readme, "sh") if block.startswith("curl")]
    results = []
    for command in commands:
        command = command.replace("http://127.0.0.1:8000", service.url)
        answer = json.loads(subprocess.check_output(["sh", "-c", command], cwd=ROOT))
        results.append(answer.get("result", answer))
    assert len(results) > 1
    assert all(result["estimates"] for result in results)
    (shown,) = blocks(readme, "json")
    for field, value in re.findall(r'"(estimate|std_error)": ([\d.]+)', shown)[:2]:
        assert results[0]["estimates"][0][field] == pytest.approx(float(value), abs=0.005)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
