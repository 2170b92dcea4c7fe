"""The Compose file, without Docker: its schema, and its very commands run as processes."""

import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import yaml

from harness.forks import ForkedProgram
from harness.processes import ROOT, Program, environment, free_port, wait_until
from harness.serve import MELO
from melo_service.launcher.embedded import server_binary
from tests.support.processes import melo
from tests.support.requests import challenger, long_job, portfolio
from tests.support.service import Api, assert_problem

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
KEYS = ["a-key", "a-greedy-key"]
RATE_LIMIT = 400


def test_the_file_fits_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    run = subprocess.run([*command, "docker-compose.yml"], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_redis_is_private_and_kept_and_workers_can_be_scaled():
    assert "ports" not in SERVICES["redis"]
    assert SERVICES["redis"]["volumes"] == ["jobs:/data"]
    assert not {"ports", "container_name"} & set(SERVICES["worker"])
    assert all(port.startswith("127.0.0.1:") for port in SERVICES["api"]["ports"])


def test_the_image_copies_what_its_context_holds_and_drops_root():
    dockerfile = (ROOT / "Dockerfile").read_text()
    copied = {
        name for names in re.findall(r"^COPY (.+) \S+$", dockerfile, re.M) for name in names.split()
    }
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)
    assert int(re.findall(r"^USER (\d+)$", dockerfile, re.M)[-1]) > 0


class Stack:
    """Starts each service as Compose would, with loopback for its network."""

    def __init__(self, folder, cleanup):
        self.folder, self.cleanup, self.redis_port = folder, cleanup, free_port()

    def environment(self, name, **settings):
        variables = environment(api_keys=",".join(KEYS), workers=1, **settings)
        for variable, value in SERVICES[name]["environment"].items():
            value = re.sub(r"\$\{(\w+):-(.*)\}", lambda m: variables.get(m[1], m[2]), value)
            variables[variable] = value.replace("redis:6379", f"127.0.0.1:{self.redis_port}")
        return variables

    def start(self, name, **settings):
        program, *arguments = SERVICES[name]["command"]
        log_file = self.folder / f"{name}-{time.monotonic_ns()}.log"
        if program == "redis-server":
            place = ["--bind", "127.0.0.1", "--port", self.redis_port, "--dir", self.folder]
            command = [shutil.which(program) or server_binary(), *arguments, *place]
            return self.cleanup.enter_context(Program(command, log_file))
        env = self.environment(name, **settings)
        return self.cleanup.enter_context(ForkedProgram([*MELO, *arguments], log_file, env))

    def is_healthy(self, name, **settings):
        kind, program, *arguments = SERVICES[name]["healthcheck"]["test"]
        assert (kind, program) == ("CMD", "melo")
        return melo(*arguments, env=self.environment(name, **settings)).returncode == 0


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two APIs and two workers, with what the APIs said while the other parts were missing."""
    with ExitStack() as cleanup:
        stack = Stack(tmp_path_factory.mktemp("compose"), cleanup)
        programs = [stack.start("api", port=0, rate_limit_per_minute=RATE_LIMIT) for _ in range(2)]
        apis = [Api(program.first_event("listening")["url"], KEYS[0]) for program in programs]
        client = apis[0].client
        without_redis = {
            "ready": client.get("/health/ready"),
            "queued": client.post("/estimate", json=portfolio()),
            "sync": client.post("/estimate/sync", json=portfolio()),
            "metrics": client.get("/metrics"),
        }
        stack.start("redis")
        wait_until(lambda: client.get("/health/ready").json()["code"] != "queue_unavailable")
        without_workers = {
            "ready": client.get("/health/ready"),
            "healthy": stack.is_healthy("worker"),
            "job": apis[0].submit(portfolio()),
        }
        workers = [stack.start("worker", lease_seconds=4) for _ in range(2)]
        wait_until(lambda: all(worker.events("worker_ready") for worker in workers))
        yield SimpleNamespace(
            stack=stack,
            apis=apis,
            workers=workers,
            without_redis=without_redis,
            without_workers=without_workers,
        )


def test_an_api_without_redis_says_so_and_still_estimates(cluster):
    answers = cluster.without_redis
    for name in ("ready", "queued"):
        assert_problem(answers[name], 503, "queue_unavailable")
        assert "retry-after" in answers[name].headers
    assert answers["queued"].elapsed.total_seconds() < 2
    assert answers["sync"].status_code == 200
    assert "melo_redis_up 0" in answers["metrics"].text


def test_an_api_without_workers_says_so_and_keeps_jobs_for_them(cluster):
    assert_problem(cluster.without_workers["ready"], 503, "no_workers")
    assert cluster.apis[1].result(cluster.without_workers["job"])["estimates"]


def test_the_health_checks_tell_the_truth(cluster):
    assert cluster.stack.is_healthy("api", port=cluster.apis[0].client.base_url.port)
    assert cluster.stack.is_healthy("worker")
    assert not cluster.without_workers["healthy"]
    assert not any(worker.events("redis_not_durable") for worker in cluster.workers)


def test_two_apis_share_jobs_and_idempotency_keys(cluster):
    headers = {"Idempotency-Key": "shared"}
    jobs = [
        api.client.post("/estimate", json=challenger(), headers=headers) for api in cluster.apis
    ]
    (job_id,) = {job.json()["id"] for job in jobs}
    assert cluster.apis[0].ended(job_id) == cluster.apis[1].ended(job_id)


def test_two_apis_share_a_rate_limit(cluster):
    first, second = (Api(api.url, KEYS[1]).client for api in cluster.apis)

    def spent_at_one_is_refused_at_the_other():
        while first.get("/jobs/none").status_code != 429:
            pass
        time.sleep(1)
        return second.get("/jobs/none").status_code == 429

    wait_until(spent_at_one_is_refused_at_the_other, seconds=30)


def test_each_worker_takes_one_job_and_hoards_none(cluster):
    first, second = cluster.apis
    assert first.client.get("/health/ready").json()["workers"] == 2
    *jobs, third = (first.submit(long_job()) for _ in range(3))
    for job_id in jobs:
        wait_until(lambda job_id=job_id: second.job(job_id)["status"] == "running")
    for worker in cluster.workers:
        wait_until(
            lambda worker=worker: any(worker.events("job_started", job_id=id) for id in jobs)
        )
    assert second.estimate(portfolio())["estimates"]
    assert second.job(third)["status"] == "queued"

    second.client.delete(f"/jobs/{jobs[1]}")
    wait_until(lambda: second.job(third)["status"] == "running")
    for job_id in (jobs[0], third):
        assert second.client.delete(f"/jobs/{job_id}").json()["status"] == "cancelled"


def test_a_dead_workers_job_goes_to_the_other(cluster):
    api = cluster.apis[0]
    job_id = api.submit(long_job())

    def running(attempt):
        started = {"job_id": job_id, "attempt": attempt}
        return [worker for worker in cluster.workers if worker.events("job_started", **started)]

    (first,) = wait_until(lambda: running(1))
    first.kill()
    (second,) = wait_until(lambda: running(2), seconds=30)
    assert second is not first
    wait_until(lambda: api.client.get("/health/ready").json().get("workers") == 1)
    api.client.delete(f"/jobs/{job_id}")
    cluster.workers.remove(first)
    cluster.workers.append(cluster.stack.start("worker"))
    cluster.workers[-1].first_event("worker_ready")
