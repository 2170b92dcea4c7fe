"""A client of the API, and a whole `melo serve` to point it at."""

import contextlib
import signal
import time

import httpx
import psutil
import redis
from pydantic_core import to_json

from tests.support.processes import MELO, Program, environment, wait_until


class Api:
    def __init__(self, url, key=None):
        self.url = url
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.client = httpx.Client(base_url=url, headers=headers, timeout=90, trust_env=False)

    def wait_until_ready(self):
        def is_ready():
            with contextlib.suppress(httpx.TransportError):
                return self.client.get("/health/ready").status_code == 200

        wait_until(is_ready)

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


class Service(Api):
    """`melo serve` on a free port. Keyword arguments are settings."""

    def __init__(self, folder, *, key=None, command=MELO, options=None, **settings):
        self.data_dir = folder / "data"
        self.program = Program(
            [*command, "serve", "--port", 0, "--data-dir", self.data_dir],
            folder / f"serve-{time.monotonic_ns()}.log",
            **{"env": environment(**{"workers": 1, **settings}), **(options or {})},
        )
        try:
            super().__init__(self.program.first_event("listening")["url"], key)
            wait_until(lambda: any(map(self.program.events, ("worker_ready", "process_died"))))
            assert not self.program.events("process_died"), self.program.log_file.read_text()
            self.wait_until_ready()
        except BaseException:
            self.program.kill()
            raise

    def part(self, role):
        """The live process of `redis`, `api` or `worker`."""

        def find():
            latest = self.program.events("process_started", role=role)[-1]["pid"]
            return [child for child in self.program.process.children() if child.pid == latest]

        return wait_until(find)[0]

    def redis(self):
        path = dict(self.part("worker").environ())["MELO_REDIS_URL"]
        return redis.Redis.from_url(path, protocol=2)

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

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        # Repeated Ctrl-C is quick, and lets it remove its temporary folder.
        with contextlib.suppress(psutil.NoSuchProcess):
            for _ in range(50):
                self.program.process.send_signal(signal.SIGINT)
                time.sleep(0.05)
                if self.program.process.poll() is not None:
                    break
        self.program.kill()


def assert_problem(response, status, code):
    """Check that the answer is this RFC 9457 problem, and return its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert (problem["status"], problem["code"]) == (status, code), problem
    return problem["detail"]
