"""Webhooks from a real service, to receivers that these tests start on loopback."""

import base64
import json

import jsonschema
import pytest
from standardwebhooks import WebhookVerificationError

from harness.processes import ROOT, is_alive, wait_until
from harness.receiver import SECRET, Receiver, response
from melo_service.api.app import openapi_document
from melo_service.settings import Settings
from melo_service.webhooks.sender import MOST_PER_ENDPOINT, retry_seconds
from tests.support.requests import portfolio
from tests.support.service import Service, assert_problem

NEW_SECRET = "whsec_" + base64.b64encode(b"the secret that replaces the old").decode()
ATTEMPTS = 2


@pytest.fixture(scope="module")
def listed():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def unlisted():
    with Receiver() as receiver:
        yield receiver
        assert receiver.connections == 0


@pytest.fixture(scope="module")
def announcing(tmp_path_factory, listed, unlisted):
    settings = {
        "webhook_urls": f"{listed.url}/hooks",
        "webhook_secret": f"{SECRET}, {NEW_SECRET}",
        "webhook_attempts": ATTEMPTS,
        "webhook_timeout_seconds": 120,
        "root_path": "/melo",
        "max_attempts": 1,
        "lease_seconds": 2,
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
            patch.setenv(name, unlisted.url)
        for name in ("no_proxy", "NO_PROXY"):
            patch.delenv(name, raising=False)
        service = Service(tmp_path_factory.mktemp("announcing"), **settings)
    with service:
        yield service


@pytest.fixture
def receiver(listed):
    listed.answer = lambda _: response(204)
    listed.released.clear()
    yield listed
    listed.released.set()


def stall(receiver, path="/hooks"):
    """Hold the answers under this path until the receiver is released."""

    def answer(delivery):
        if delivery.target.startswith(path):
            receiver.released.wait()
        return response(204)

    receiver.answer = answer


def post(service, url, **options):
    return service.client.post(
        "/estimate", json=portfolio(), params={"callback_url": url}, **options
    )


def submit(service, receiver, path="/hooks"):
    accepted = post(service, receiver.url + path)
    assert accepted.status_code == 202, accepted.text
    assert accepted.json()["callback"] == {"status": "pending", "attempts": 0}
    return accepted.json()["id"]


def hold(service, receiver):
    """A job with a callback that stays `running`, and its frozen computation."""
    service.estimate(portfolio())
    computation = service.computation()
    computation.suspend()
    job_id = submit(service, receiver)
    service.program.first_event("job_started", job_id=job_id)
    return job_id, computation


def settled(service, job_id):
    wait_until(lambda: service.job(job_id)["callback"]["status"] != "pending")
    return service.job(job_id)["callback"]


def event_of(receiver, job_id):
    return receiver.of(job_id, at_least=1)[0].verified()


def test_a_success_is_announced_and_signed_with_each_secret(announcing, receiver):
    job_id = submit(announcing, receiver, "/hooks/a?b=%2F&c")
    assert settled(announcing, job_id) == {"status": "delivered", "attempts": 1}
    (delivery,) = receiver.of(job_id)
    job = announcing.job(job_id) | {"callback": {"status": "pending", "attempts": 0}}
    assert job.pop("result") and job["report_url"].startswith("/melo/jobs/")
    event = {"type": "job.succeeded", "timestamp": job["finished_at"], "data": job}
    assert delivery.verified(SECRET) == delivery.verified(NEW_SECRET) == event
    with pytest.raises(WebhookVerificationError):
        delivery.verified("whsec_" + "A" * 32)
    assert delivery.target == "/hooks/a?b=%2F&c"
    assert delivery.headers["content-type"] == "application/json"
    jsonschema.validate(event, openapi_document() | {"$ref": "#/components/schemas/JobEvent"})


def test_an_upload_is_announced(announcing, receiver):
    folder = ROOT / "examples/files"
    files = {
        "file": (folder / "prices.csv").read_bytes(),
        "request": (folder / "prices.json").read_bytes(),
    }
    query = {"callback_url": f"{receiver.url}/hooks"}
    job = announcing.client.post("/estimate/upload", files=files, params=query).json()
    assert event_of(receiver, job["id"])["data"]["file_sha256"] == job["file_sha256"]


def test_every_other_way_of_ending_is_announced(announcing, receiver):
    exhausted, computation = hold(announcing, receiver)
    cancelled, deleted, failed = (submit(announcing, receiver) for _ in range(3))
    announcing.client.post(f"/jobs/{cancelled}/cancel")
    announcing.client.delete(f"/jobs/{deleted}")
    with announcing.redis() as redis:
        redis.delete(f"melo:input:{failed}")
    computation.kill()
    for job_id in (cancelled, deleted):
        assert event_of(receiver, job_id)["type"] == "job.cancelled"
    for job_id, code in ((failed, "input_lost"), (exhausted, "attempts_exhausted")):
        event = event_of(receiver, job_id)
        assert (event["type"], event["data"]["error"]["code"]) == ("job.failed", code)
    announcing.client.post(f"/jobs/{cancelled}/cancel")
    assert settled(announcing, cancelled) == {"status": "delivered", "attempts": 1}


def test_an_event_outlives_its_job_and_keeps_its_id(announcing, receiver):
    def refuse_once(delivery):
        receiver.released.wait()
        return response(500 if len(receiver.of(delivery.job_id)) == 1 else 200)

    receiver.answer = refuse_once
    expired, computation = hold(announcing, receiver)
    removed = submit(announcing, receiver)
    with announcing.redis() as redis:
        redis.hset(f"melo:job:{expired}", "retention", 0)
        computation.resume()
        announcing.ended(removed)
        assert announcing.client.delete(f"/jobs/{removed}").status_code == 204
        receiver.released.set()
        for job_id in (expired, removed):
            announcing.program.first_event("webhook_delivered", job_id=job_id)
            first, second = receiver.of(job_id)
            assert first.verified() == second.verified()
            assert first.headers["webhook-id"] == second.headers["webhook-id"] == f"msg_{job_id}"
            assert redis.keys(f"*{job_id}*") == []


def test_a_redirect_is_a_failure_and_nothing_of_it_is_kept(announcing, receiver, unlisted):
    headers = f"Location: {unlisted.url}/their-words", "Set-Cookie: their-words=1"
    receiver.answer = lambda _: response(307, *headers, body=b"their-words")
    job_id = submit(announcing, receiver, "/hooks/private-path?private-query")
    assert settled(announcing, job_id) == {"status": "failed", "attempts": ATTEMPTS}
    announcing.program.first_event("webhook_abandoned", job_id=job_id, reason="not_accepted")
    assert (len(receiver.of(job_id)), unlisted.connections) == (ATTEMPTS, 0)
    assert "cookie" not in receiver.of(job_id)[-1].headers
    shown = announcing.program.log_file.read_text() + json.dumps(announcing.job(job_id))
    shown += announcing.client.get("/metrics").text
    assert [word for word in ("their-words", "private-", SECRET[6:]) if word in shown] == []
    stored = b"".join(file.read_bytes() for file in announcing.data_dir.rglob("*.aof"))
    assert job_id.encode() in stored
    assert b"their-words" not in stored and SECRET[6:].encode() not in stored


def test_a_slow_receiver_delays_no_job_and_no_other_receiver(announcing, receiver):
    stall(receiver, "/hooks/slow")
    slow = [submit(announcing, receiver, f"/hooks/slow?{n}") for n in range(MOST_PER_ENDPOINT + 3)]
    assert all(map(announcing.result, slow))
    assert settled(announcing, submit(announcing, receiver, "/hooks/quick"))["attempts"] == 1
    wait_until(lambda: sum(bool(receiver.of(job_id)) for job_id in slow) == MOST_PER_ENDPOINT)
    assert "\nmelo_webhooks_pending 0.0\n" not in announcing.client.get("/metrics").text
    receiver.released.set()
    assert all(settled(announcing, job_id)["status"] == "delivered" for job_id in slow)


@pytest.mark.parametrize("victim", ["api", "redis", "everything"])
def test_an_event_in_flight_outlives_a_kill(announcing, receiver, victim):
    stall(receiver)
    job_id = submit(announcing, receiver)
    first = receiver.of(job_id, at_least=1)[0]
    if victim == "everything":
        announcing.kill_and_restart()
    else:
        process = announcing.part(victim)
        process.kill()
        wait_until(lambda: not is_alive(process))
    receiver.released.set()
    announcing.wait_until_ready()
    assert settled(announcing, job_id)["status"] == "delivered"
    deliveries = receiver.of(job_id)
    assert len(deliveries) == (1 if victim == "redis" else 2)
    assert deliveries[-1].headers["webhook-id"] == first.headers["webhook-id"]
    assert deliveries[-1].verified() == first.verified()


def test_a_url_that_is_not_listed_makes_no_job(announcing, service, receiver, unlisted):
    jobs = len(announcing.client.get("/jobs?limit=1000").json()["jobs"])
    for url in (f"{unlisted.url}/hooks", f"{receiver.url}/hooksmith"):
        assert "MELO_WEBHOOK_URLS" in assert_problem(post(announcing, url), 422, "invalid_request")
    assert len(announcing.client.get("/jobs?limit=1000").json()["jobs"]) == jobs
    assert "are off" in assert_problem(post(service, unlisted.url), 422, "invalid_request")


def test_the_list_is_asked_again_before_each_attempt(announcing, receiver, unlisted):
    job_id, computation = hold(announcing, receiver)
    with announcing.redis() as redis:
        redis.hset(f"melo:job:{job_id}", "callback_url", f"{unlisted.url}/hooks")
    computation.resume()
    announcing.program.first_event("webhook_failed", job_id=job_id, reason="not_listed")
    assert unlisted.connections == 0


def test_a_repeat_must_name_the_same_url(announcing, receiver):
    options = {"headers": {"Idempotency-Key": "announced"}}
    first, again = (post(announcing, f"{receiver.url}/hooks", **options) for _ in range(2))
    assert first.json()["id"] == again.json()["id"]
    other = post(announcing, f"{receiver.url}/hooks/other", **options)
    assert "callback_url" in assert_problem(other, 422, "idempotency_key_reused")


def test_nothing_stays_in_redis_once_all_are_settled(announcing, receiver):
    settled(announcing, submit(announcing, receiver))
    with announcing.redis() as redis:
        wait_until(lambda: not redis.keys("melo:event*"))
    metrics = announcing.client.get("/metrics").text
    assert "\nmelo_webhooks_pending 0.0\n" in metrics
    assert 'melo_webhooks_total{status="delivered"} 0.0' not in metrics


def test_retries_begin_at_once_and_span_about_a_day():
    delays = [retry_seconds(n) for n in range(1, Settings.model_construct().webhook_attempts)]
    assert delays[0] <= 1
    assert delays[:10] == sorted(delays[:10])
    assert 20 <= sum(delays) / 3600 <= 27
