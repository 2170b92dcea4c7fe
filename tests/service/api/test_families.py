"""Counts and choices over HTTP."""

from pytest import approx

from melo_service.examples import load_examples

WARDS = load_examples()["rate_ratio"].request
LINEAR = WARDS | {
    "targets": [{"name": "rate ratio", "numerator": "new_routine", "transform": "exp"}]
}


def test_a_poisson_with_a_closed_form_is_synchronous_and_equals_its_job(service):
    infections = [0] * 4 + WARDS["data"]["infections"][4:]
    request = LINEAR | {"data": WARDS["data"] | {"infections": infections}, "method": "analytic"}
    result = service.client.post("/estimate/sync", json=request).json()
    assert result["sample"]["dropped"] == {"separation": 4}
    assert result["estimates"][0]["estimate"] == approx(0.45, abs=0.1)
    job_id = service.submit(request)
    assert service.result(job_id) == result
    assert "separation" in service.client.get(f"/jobs/{job_id}/report").text


def test_a_sampled_posterior_is_sent_to_the_queue(service):
    for request in (LINEAR | {"absorb": []}, load_examples()["willingness_to_pay"].request):
        assert service.client.post("/estimate/sync", json=request).json()["code"] == "needs_queue"
