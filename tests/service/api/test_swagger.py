import json

from tests.support.requests import challenger
from tests.support.swagger import execute, open_swagger


def test_swagger_runs_the_first_example_and_reads_its_job_offline(browser, service):
    page = browser.new_page()
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    open_swagger(page, service.url)

    accepted = execute(page, "submit_estimate")
    assert accepted.status == 202
    assert json.loads(accepted.request.post_data) == challenger()

    job = execute(page, "get_job", id=accepted.json()["id"], wait="30").json()
    assert job["result"] == service.estimate(challenger())
    shown = page.locator("[id$='-get_job'] .live-responses-table").inner_text()
    assert '"odds"' in shown
    assert '"std_error"' in shown
    assert page.locator(".errors-wrapper").count() == 0
    assert [url for url in urls if not url.startswith((service.url, "data:"))] == []
