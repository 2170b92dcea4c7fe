"""How long a small job takes behind other jobs, with one worker, against an idle service."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

from benchmarks.timing import Row, near_floor
from harness.processes import wait_until
from harness.serve import Serve
from melo_service.examples import load_examples

SAMPLES = 9


def measure() -> Iterator[Row]:
    small = load_examples()["challenger"].request
    long = small | {"sampler": {"algorithm": "gibbs", "draws": 10_000_000}}
    settings: dict[str, Any] = {"api_keys": "ours,theirs", "rate_limit_per_minute": 10**6}
    with (
        tempfile.TemporaryDirectory() as folder,
        Serve(Path(folder), workers=1, **settings) as service,
        _client(service, "ours") as ours,
        _client(service, "theirs") as theirs,
    ):
        idle = _median_seconds(ours, small)
        # The worker is frozen while the backlog is sent, or it would keep up.
        worker = service.part("worker")
        frozen = [worker, *worker.children()]
        for process in frozen:
            process.suspend()
        backlog = _submit(theirs, small, 1000)
        for process in frozen:
            process.resume()
        wait_until(lambda: theirs.get(f"/jobs/{backlog[3]}").json()["finished_at"])
        behind_many = _median_seconds(ours, small)
        if theirs.get(f"/jobs/{backlog[-1]}").json()["status"] != "queued":
            raise RuntimeError("the backlog ended before the measurement")
        yield near_floor("A small job behind another key's 1,000", behind_many, "idle", idle)
        for job_id in backlog:
            theirs.delete(f"/jobs/{job_id}")
        _submit(ours, long, 20)
        behind_long = _median_seconds(ours, small)
        yield near_floor("A small job behind twenty long ones", behind_long, "idle", idle)


def _client(service: Serve, key: str) -> httpx.Client:
    headers = {"Authorization": f"Bearer {key}"}
    return httpx.Client(base_url=service.url, headers=headers, timeout=60, trust_env=False)


def _submit(client: httpx.Client, request: dict[str, Any], count: int) -> list[str]:
    body = json.dumps(request)
    answers = (client.post("/estimate", content=body) for _ in range(count))
    return [answer.raise_for_status().json()["id"] for answer in answers]


def _median_seconds(client: httpx.Client, request: dict[str, Any]) -> float:
    seconds = []
    for _ in range(SAMPLES):
        start = time.perf_counter()
        job = client.post("/estimate?wait=30", json=request).json()
        seconds.append(time.perf_counter() - start)
        if job["status"] != "succeeded":
            raise RuntimeError(job)
    return statistics.median(seconds)
