"""The applications, and the pages that the command writes."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness.processes import ROOT
from studies import applications
from studies.markdown import BLOCK, fill
from studies.pages import write_regressions, write_simulations
from tests.support.data import SHARED

SHARED_DATA = SHARED / "data"


def printed(text):
    return [float(figure) for figure in re.findall(r"-?[\d.]+", text)]


def copied(folder, name):
    page = Path(shutil.copy(ROOT / "docs/evidence" / name, folder))
    return page, page.read_text("utf-8")


def blocks(text):
    return {match[2]: match[0] for match in BLOCK.finditer(text)}


def test_the_pages_are_rewritten_around_their_prose(tmp_path, capsys):
    pages = dict(copied(tmp_path, name) for name in ("studies.md", "study-tables.md"))
    with ThreadPoolExecutor(1) as pool:
        write_simulations(pool, tmp_path, None, replications=2, seed=7)
    before, text = "".join(pages.values()), "".join(page.read_text("utf-8") for page in pages)
    assert BLOCK.sub("", text) == BLOCK.sub("", before)
    assert blocks(text)["regressions"] == blocks(before)["regressions"]
    assert "2 replications a cell, with seed 7" in text
    assert all(figure in text for figure in ("(13.25)", "(0.7721)", "(0.2504)", "(54.55)"))
    assert text.count("Skipped") == capsys.readouterr().out.count("Skipped") == 2
    assert (tmp_path / "images" / "studies.png").read_bytes().startswith(b"\x89PNG")


def test_the_regressions_rewrite_their_own_block_alone(tmp_path):
    page, before = copied(tmp_path, "study-tables.md")
    with ThreadPoolExecutor(1) as pool:
        write_regressions(pool, tmp_path, replications=2, seed=7)
    changed = dict(blocks(page.read_text("utf-8")).items() - blocks(before).items())
    assert list(changed) == ["regressions"]
    assert "2 replications a cell, with seed 7" in changed["regressions"]


def test_a_block_that_nothing_fills_is_an_error(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- generated: stale -->\nold figures\n<!-- end -->")
    with pytest.raises(ValueError, match="stale"):
        fill(page, {})


def test_challenger_is_within_the_papers_sampling_noise():
    cold_odds, cold_chance, *_ = (row.ours for row in applications.challenger())
    assert cold_odds.estimate == pytest.approx(2.585, abs=3 * 0.09)
    assert cold_odds.plug_in.estimate == pytest.approx(283.644, rel=1e-3)
    assert cold_chance.estimate == pytest.approx(0.964, abs=0.005)


def test_openness_is_near_the_paper_without_its_dummies():
    for row in applications.openness():
        ours = [row.ours.estimate, row.ours.std_error]
        assert ours == pytest.approx(printed(row.paper_melo), abs=0.02)


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the broiler and colonial data are absent")
def test_the_undistributed_data_gives_the_papers_figures():
    rows = applications.broiler(SHARED_DATA / applications.BROILER_FILE)
    rows += applications.colonial(SHARED_DATA / applications.COLONIAL_FILE)
    for row in rows:
        plug_in = [row.ours.plug_in.estimate, row.ours.plug_in.std_error]
        assert plug_in == pytest.approx(printed(row.paper_plug_in), abs=0.005)
        assert row.ours.estimate == pytest.approx(printed(row.paper_melo)[0], abs=0.015)
