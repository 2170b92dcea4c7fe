"""The page in Chromium, under its own headers."""

from itertools import pairwise

import pytest

from melo_service.examples import load_examples
from melo_service.report.page import REPORT_HEADERS, render_report
from tests.service.report import jobs

PHONE, DESKTOP = 360, 1200
LONG_MARKUP = jobs.MARKUP + "W" * 60

OVERFLOWING = """() => [...document.querySelectorAll('main :is(td, th, dd, h2, h3, p, text)')]
    .filter(e => e.checkVisibility())
    .filter(e => e.getBoundingClientRect().right > innerWidth || e.getBoundingClientRect().left < 0)
    .map(e => e.textContent)"""
COLLIDING_TICKS = """() => [...document.querySelectorAll('.scale text + text')]
    .filter(e => e.previousElementSibling.getBoundingClientRect().right
        > e.getBoundingClientRect().left)
    .map(e => e.textContent)"""
VISIBLE_ORDERS = """() => [...document.querySelectorAll('.account tbody tr')]
    .filter(e => e.checkVisibility()).length"""
LABELS = """picture => [...document.querySelectorAll(picture + ' .lanes bdi')]
    .map(e => [e.textContent, e.getBoundingClientRect().top, e.getBoundingClientRect().bottom])"""

# One call, since each of Playwright's locators first loads its own scripts into a new page.
FACTS = """() => ({
    scripts: document.scripts.length,
    width: getComputedStyle(document.body).maxWidth,
    warnings: document.querySelectorAll('.warning').length,
    estimates: [...document.querySelectorAll('#estimates tbody td:first-of-type')]
        .map(e => e.textContent),
    points: document.querySelectorAll('figure [role=img] .point').length,
})"""


class Tab:
    """Records every request, and every complaint such as a breach of the page's policy."""

    def __init__(self, page):
        self.page, self.requests, self.complaints = page, [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("console", lambda message: self.complaints.append(message.text))

    def show(self, url, *documents):
        """Answers each load of `url` with the next job."""
        pages = map(render_report, documents)
        headers = {**REPORT_HEADERS, "Content-Type": "text/html"}
        self.page.unroute_all()
        self.page.route("**/*", lambda route: route.fulfill(body=next(pages), headers=headers))
        self.page.goto(url)

    def assert_fits(self):
        # The present width comes first, which saves drawing the page once.
        at_desktop = self.page.viewport_size["width"] == DESKTOP
        for width in (DESKTOP, PHONE) if at_desktop else (PHONE, DESKTOP):
            self.page.set_viewport_size({"width": width, "height": 800})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
            assert self.page.evaluate(OVERFLOWING) == []
            assert self.page.evaluate(COLLIDING_TICKS) == []


@pytest.fixture
def tab(browser):
    with browser.new_page() as page:
        tab = Tab(page)
        yield tab
    assert tab.complaints == []


@pytest.fixture
def url(service):
    return f"{service.url}/jobs/made-up/report"


def test_every_example_has_a_styled_self_contained_report(service, tab):
    submitted = [service.submit(example.request) for example in load_examples().values()]
    for job_id in submitted:
        result, url = service.result(job_id), f"{service.url}/jobs/{job_id}/report"
        tab.requests.clear()
        headers = tab.page.goto(url).headers
        assert headers["content-security-policy"].startswith("default-src 'none'")
        assert tab.requests == [url]
        facts = tab.page.evaluate(FACTS)
        assert (facts["scripts"], facts["width"]) == (0, "1080px")
        assert facts["warnings"] == len(result["warnings"])
        shown = [float(text.replace(",", "").replace("−", "-")) for text in facts["estimates"]]
        estimates = [entry["estimate"] for entry in result["estimates"]]
        if result["model"] == "portfolio":
            estimates.sort(reverse=True)
        assert shown == pytest.approx(estimates, rel=1e-3)
        assert facts["points"] >= 2
        tab.assert_fits()
    assert tab.page.locator("footer a").evaluate("a => a.href") == f"{service.url}/jobs/{job_id}"


def test_names_stay_text_and_fit_the_page(tab, url):
    for job in (
        jobs.production(1, -0.01, 5, origin=1e6, name=LONG_MARKUP),
        jobs.probit([LONG_MARKUP], [{LONG_MARKUP: 99}], name=LONG_MARKUP),
        jobs.instrumented(0.02, name=LONG_MARKUP),
        jobs.portfolio([LONG_MARKUP, "BRK.B"]),
        jobs.ratio(5, 0.001, name=LONG_MARKUP),
        jobs.failed(LONG_MARKUP),
    ):
        tab.show(url, job)
        assert jobs.MARKUP in tab.page.locator("main").inner_text()
        assert tab.page.locator("img, [onerror]").count() == 0
        tab.assert_fits()


def test_a_book_with_long_names_fits_and_its_names_stay_apart(tab, url):
    fund = "Vanguard FTSE Developed World ex-U.K. Equity Index Fund, Institutional Plus, GBP"
    funds = [f"{fund} Accumulation", f"{fund} Income", LONG_MARKUP]
    accounts = [{"name": LONG_MARKUP, "shares": {funds[0]: 1234567.891}, "profile": LONG_MARKUP}]
    accounts += [{"cash": 1e5, "profile": "unknown"}] + [{"cash": 1e6}] * 20
    tab.show(url, jobs.book(accounts, funds, profiles={LONG_MARKUP: {"target_volatility": 0.05}}))
    assert tab.page.evaluate(VISIBLE_ORDERS) == 0
    tab.page.evaluate("document.querySelectorAll('details').forEach(e => e.open = true)")
    assert tab.page.evaluate(VISIBLE_ORDERS) == 21 * 3
    assert tab.page.locator("img, [onerror]").count() == 0
    tab.assert_fits()
    tab.page.set_viewport_size({"width": PHONE, "height": 800})
    for picture in (".weights", ".flows"):
        labels = tab.page.evaluate(LABELS, picture)
        assert len({text for text, _, _ in labels}) == 3
        assert all(below[1] - above[2] > 20 for above, below in pairwise(labels))
    assert "0" in tab.page.locator(".flows .scale text").all_text_contents()


def test_melo_stays_readable_beside_a_far_larger_plug_in(tab, url):
    tab.page.set_viewport_size({"width": PHONE, "height": 800})
    tab.show(url, jobs.ratio(5, 0.0001))
    figure = tab.page.locator("figure", has_text="MELO beside the plug-in")
    assert figure.locator(".melo .interval").bounding_box()["width"] > PHONE / 3
    remark = figure.get_by_text("50,000, off the scale")
    assert remark.evaluate("e => e.scrollWidth <= e.clientWidth")


def test_a_running_job_refreshes_into_its_result(tab, url):
    tab.show(url, jobs.job("running", progress=0.4), jobs.ratio(5, 50))
    tab.page.wait_for_selector("#estimates")
    assert tab.requests == [url, url]
