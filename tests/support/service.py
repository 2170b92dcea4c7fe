"""A client of the API, and a whole `melo serve` to point it at."""

import os
import time

import httpx
import pytest
import redis
from pydantic_core import to_json

from harness.forks import ForkedProgram
from harness.processes import Program, wait_until
from harness.serve import Serve, answers
from melo_service.launcher.embedded import server_binary
from melo_service.launcher.programs import installed_programs


def redis_program():
    """The installed server, which CI insists on; elsewhere the bundled one will do."""
    installed = installed_programs()
    if not installed and os.environ.get("CI") == "true":
        pytest.fail("Redis is not installed; install redis-server 7 or later")
    return installed[0] if installed else str(server_binary())


class Api:
    def __init__(self, url, key=None):
        self.url = url
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.client = httpx.Client(
            base_url=url, headers=headers, timeout=90, trust_env=False, verify=False
        )

    def wait_until_ready(self):
        wait_until(lambda: answers(f"{self.url}/health/ready"))

    def submit(self, request):
        """The new job's id."""
        response = self.client.post("/estimate", content=to_json(request))
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job_id, **query):
        response = self.client.get(f"/jobs/{job_id}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def ended(self, job_id, seconds=120):
        """The job, once it has ended."""
        deadline = time.monotonic() + seconds
        while not (job := self.job(job_id, wait=30))["finished_at"]:
            assert time.monotonic() < deadline, job
        return job

    def result(self, job_id):
        job = self.ended(job_id)
        assert job["status"] == "succeeded", job
        return job["result"]

    def estimate(self, request):
        return self.result(self.submit(request))


class Service(Serve, Api):
    """`melo serve` with a client. Keyword arguments are settings.

    Its processes are forks, which start several times as fast and otherwise run the same code.
    """

    program_type = ForkedProgram

    def __init__(self, folder, *, key=None, **settings):
        redis_program()  # `melo serve` would fall back to the bundled server, even in CI.
        # Without the process for short jobs, one job that is held keeps all later ones waiting.
        Serve.__init__(self, folder, **{"short_job_seconds": 0, **settings})
        Api.__init__(self, self.url, key)
        self._given_redis_url = settings.get("redis_url")

    @property
    def redis_url(self):
        if self._given_redis_url:
            return self._given_redis_url
        sockets = self.part("redis").net_connections("unix")
        return f"unix://{next(socket.laddr for socket in sockets if socket.laddr)}"

    def redis(self):
        return redis.Redis.from_url(self.redis_url, protocol=2)

    def computation(self):
        """The process that computes jobs, in a service with one worker that has run a job."""
        (pool_process,) = self.part("worker").children()
        (computation,) = pool_process.children()
        return computation

    def hold(self, request):
        """Start a job that stays `running` until its frozen computation is resumed or killed.

        Returns the job's id, that process, and the result of an undisturbed run.
        """
        expected = self.estimate(request)
        computation = self.computation()
        computation.suspend()
        job_id = self.submit(request)
        self.program.first_event("job_started", job_id=job_id)
        return job_id, computation, expected

    def __exit__(self, *_):
        self.client.close()
        super().__exit__()


class ColdService(Service):
    """Each process starts a new interpreter, as a user's does. For tests of imports or installs."""

    program_type = Program


def assert_problem(response, status, code):
    """Check that the answer is this RFC 9457 problem, and return its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert (problem["status"], problem["code"]) == (status, code), problem
    return problem["detail"]
