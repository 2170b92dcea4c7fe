"""Jobs outlive releases. The fixtures were copied out of Redis, by `tests.support.stored_jobs`."""

import base64
import json
import secrets

import jsonschema
import pytest

from harness.processes import ROOT
from melo_service.estimation import unpack
from melo_service.jobs.broker import create_celery
from melo_service.jobs.record import FORMAT_VERSION
from melo_service.settings import Settings
from tests.support.estimates import run
from tests.support.service import Service, assert_problem

STORED = {
    f"{file.stem} {name}": job
    for file in sorted((ROOT / "tests/fixtures/jobs").glob("version-*.json"))
    for name, job in json.loads(file.read_text(encoding="utf-8")).items()
}
LIVE = [name for name, job in STORED.items() if job["input"]]
ENDED = [name for name in STORED if name not in LIVE]


def restore(service, job, **changes):
    """Put a job back as its release left it, with no message in the broker; its id."""
    record = job["record"] | changes
    job_id = record["id"]
    with service.redis() as redis, redis.pipeline() as batch:
        batch.hset(f"melo:job:{job_id}", mapping=record)
        for chunk in job["result"]:
            is_compressed = "result_crc32" in record
            batch.rpush(
                f"melo:result:{job_id}", base64.b64decode(chunk) if is_compressed else chunk
            )
        for chunk in job["input"]:
            batch.rpush(f"melo:input:{job_id}", base64.b64decode(chunk))
        if job["input"]:
            batch.zadd(f"melo:{record['status']}", {job_id: 1})
        batch.execute()
    return job_id


def test_every_version_has_a_fixture():
    versions = {int(job["record"]["version"]) for job in STORED.values()}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("name", ENDED)
def test_an_ended_job_reads_as_it_did(service, name):
    job_id = restore(service, STORED[name])
    assert service.job(job_id).items() >= STORED[name]["document"].items()
    described = service.client.get("/openapi.json").json()
    jsonschema.validate(service.job(job_id), described | {"$ref": "#/components/schemas/Job"})
    assert job_id in service.client.get(f"/jobs/{job_id}/report").text


def test_a_live_job_gives_the_result_of_its_request(service):
    job_ids = {name: restore(service, STORED[name]) for name in LIVE}
    for name, job_id in job_ids.items():
        expected = service.estimate(STORED[name]["request"])
        if int(STORED[name]["record"]["version"]) < 3:
            expected["sample"] = None
        assert service.result(job_id) == expected, name


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
def test_a_large_plain_result_of_format_2_opens_whole(service, encoding):
    job = next(
        STORED[name] for name in ENDED if name.startswith("version-2") and STORED[name]["result"]
    )
    result = job["document"]["result"] | {"padding": list(range(800_000))}
    text = json.dumps(result)
    chunks = [text[: 4 * 2**20], text[4 * 2**20 :]]
    sizes = {"result_bytes": len(text), "result_chunks": 2}
    job_id = restore(service, job | {"result": chunks}, id=secrets.token_hex(16), **sizes)
    answer = service.client.get(f"/jobs/{job_id}", headers={"Accept-Encoding": encoding})
    assert answer.json()["result"] == result


def test_jobs_that_format_2_left_in_the_broker_run_on_their_own_messages(tmp_path):
    job = STORED["version-2 queued probit"]
    with (
        Service(tmp_path, short_job_seconds=0.5) as service,
        create_celery(Settings(redis_url=service.redis_url)) as celery,
    ):
        expected = service.estimate(job["request"]) | {"sample": None}
        worker = service.part("worker")
        worker.suspend()
        job_ids = []
        for queue in ("melo:broker:new", "melo:broker:interrupted"):
            job_ids.append(restore(service, job, id=secrets.token_hex(16)))
            celery.send_task("melo.estimate", job_ids[-1:], queue=queue)
        worker.resume()
        assert [service.result(job_id) for job_id in job_ids] == [expected] * 2
        assert set(job_ids) < {
            listed["id"] for listed in service.client.get("/jobs").json()["jobs"]
        }


def test_a_later_version_is_not_misread(service):
    job_id = restore(service, STORED[ENDED[0]], id="f" * 32, version=FORMAT_VERSION + 1)
    assert_problem(service.client.get(f"/jobs/{job_id}"), 503, "unsupported_job_version")


def test_the_points_of_format_1_get_their_terms_from_the_means():
    stored = json.loads((ROOT / "tests/fixtures/jobs/terms-of-version-1.json").read_text())
    result = json.loads(unpack(base64.b64decode(stored["input"])).run())
    assert result == run(stored["request"]) | {"sample": None}
