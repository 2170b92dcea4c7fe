"""The examples in the README and the docs, run as they are written."""

import json
import re
import runpy
import shlex
import subprocess

import pytest

from harness.processes import ROOT
from melo_service.cli import main
from tests.support.estimates import run

GUIDE = [ROOT / "README.md", *sorted((ROOT / "docs/guide").glob("*.md"))]
DECIMAL = r"-?\d+\.\d+(?:e[-+]\d+)?"


def blocks(page, language=r"\w*"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```({language})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def is_excerpt(shown, answer):
    """Whether the decimals shown are the answer's, in its order and rounded."""
    actual = map(float, re.findall(DECIMAL, answer.replace(",", "")))
    return all(
        any(round(value, len(figure.partition(".")[2])) == float(figure) for value in actual)
        for figure in re.findall(DECIMAL, shown.replace(",", ""))
    )


def test_an_excerpt_may_round_and_skip_but_not_differ():
    assert is_excerpt("1.2 … 5.68", "1.234 3.4 5.678")
    assert not is_excerpt("1.2 … 5.67", "1.234 3.4 5.678")
    assert not is_excerpt("5.68 … 1.2", "1.234 3.4 5.678")


@pytest.mark.parametrize("page", GUIDE, ids=lambda page: page.name)
def test_the_guide_gives_what_it_shows(page, service, capsys, monkeypatch, tmp_path):
    """A block of `text` shows the answer to the example before it."""
    monkeypatch.chdir(ROOT)
    samples = [json.loads(path.read_bytes()) for path in ROOT.glob("examples/files/*.json")]
    answer, script = "", ""
    for language, block in blocks(page):
        if language == "python":
            script += block
        elif language == "json" and json.loads(block) not in samples:
            answer = json.dumps(run(json.loads(block)))
        elif block.startswith("melo estimate"):
            assert main(shlex.split(block)[1:]) == 0
            answer = capsys.readouterr().out
        elif block.startswith("curl"):
            command = block.replace("http://127.0.0.1:8000", service.url)
            reply = json.loads(subprocess.check_output(["sh", "-c", command]))
            assert reply.get("result", reply)["estimates"]
            answer = json.dumps(reply)
        elif language == "text":
            assert is_excerpt(block, answer), answer
    assert answer or script
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    runpy.run_path(tmp_path / "page.py")


def test_the_references_whole_requests_run():
    pages = (ROOT / "docs/reference").glob("*.md")
    texts = [text for page in pages for _, text in blocks(page, "json") if '"model"' in text]
    whole = [json.loads(text) for text in texts if re.search('"(data|summary|moments)":', text)]
    assert whole
    for request in whole:
        assert run(request)["model"] == request["model"]


def test_the_references_uses_of_the_library_run(tmp_path):
    for page in (ROOT / "docs/reference").glob("*.md"):
        script = "".join(text for _, text in blocks(page, "python"))
        if "melo_engine" in script:
            (tmp_path / "page.py").write_text(script, encoding="utf-8")
            runpy.run_path(tmp_path / "page.py")
