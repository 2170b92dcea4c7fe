import json

import pytest

from harness.processes import ROOT
from tests.support.requests import challenger
from tests.support.swagger import execute, open_swagger

SAMPLES = ROOT / "examples/files"


@pytest.fixture(scope="module")
def page(browser, service):
    """One for all the tests, since Swagger takes seconds to load. It must work offline."""
    with browser.new_page() as page:
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        open_swagger(page, service.url)
        yield page
    assert [url for url in urls if not url.startswith((service.url, "data:"))] == []


def test_swagger_runs_the_first_example_and_reads_its_job(page, service):
    accepted = execute(page, "submit_estimate")
    assert accepted.status == 202
    assert json.loads(accepted.request.post_data) == challenger()

    job = execute(page, "get_job", id=accepted.json()["id"], wait="30").json()
    assert job["result"] == service.estimate(challenger())
    shown = page.locator("[id$='-get_job'] .live-responses-table").inner_text()
    assert '"odds"' in shown
    assert '"std_error"' in shown
    # An element for each token, as syntax highlighting makes, freezes the page on a large answer.
    assert page.locator("[id$='-get_job'] .live-responses-table *").count() < 50
    assert page.locator(".errors-wrapper").count() == 0


def test_swagger_uploads_a_picked_file_with_its_prefilled_request(page, service):
    file, request = SAMPLES / "challenger.csv", SAMPLES / "challenger.json"
    accepted = execute(page, "submit_upload", file=file)
    assert accepted.status == 202, accepted.text()
    files = {"file": file.read_bytes(), "request": request.read_bytes()}
    expected = service.client.post("/estimate/upload", files=files).json()
    assert service.result(accepted.json()["id"]) == service.result(expected["id"])
