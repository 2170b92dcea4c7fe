"""The service's routes, against FastAPI and Celery with nothing to do."""

import json
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from linearmodels.datasets import french

from benchmarks.floors import BROKER_VARIABLE, idle_celery
from benchmarks.servers import Melo, melo_serve, running
from benchmarks.timing import Row, digits, medians, near_floor, unmeasured
from harness.processes import free_port, wait_until
from harness.serve import answers
from service.examples import load_examples

INDUSTRIES = slice("NoDur", "Other")
ROUNDS = 5
WRK = ("wrk", "--threads", "1", "--connections", "16", "--duration", "2s")


def measure() -> Iterator[Row]:
    with melo_serve(workers=1) as service:
        yield _throughput(service)
        yield _round_trip(service)


def _throughput(service: Melo) -> Row:
    work, target = "`/estimate/sync`, 12 × 120, under `wrk`", "at least 0.5×"
    if not shutil.which("wrk"):
        return unmeasured(work, "wrk", target)
    table = french.load().loc[:, INDUSTRIES].tail(120).round(4)
    body, port = json.dumps({"model": "portfolio", "data": table.to_dict("list")}), free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        running("uvicorn", "benchmarks.floors:api", "--port", port, "--no-access-log"),
    ):
        script = Path(folder, "post.lua")
        script.write_text(
            f"wrk.method = 'POST'\nwrk.body = '{body}'\n"
            "wrk.headers['Content-Type'] = 'application/json'\n"
        )
        wait_until(lambda: answers(f"http://127.0.0.1:{port}/openapi.json"))
        rounds = [
            [_requests_a_second(p, script) for p in (service.port, port)] for _ in range(ROUNDS)
        ]
    ours, bare = map(statistics.median, zip(*rounds, strict=True))
    measured = f"{digits(ours / bare)}× its throughput"
    against = f"a bare route, {digits(bare)} a second"
    return Row(work, f"{digits(ours)} a second", against, measured, target, ours >= bare / 2)


def _requests_a_second(port: int, script: Path) -> float:
    command = [*WRK, "--script", str(script), f"http://127.0.0.1:{port}/estimate/sync"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report:
        raise RuntimeError(report)
    return float(re.findall(r"Requests/sec:\s*(\S+)", report)[0])


def _round_trip(service: Melo) -> Row:
    """Both go through the same embedded server."""
    url = service.worker.environ()["MELO_REDIS_URL"].replace("unix://", "redis+socket://")
    body = json.dumps(load_examples()["broiler_like"].request | {"method": "analytic"}).encode()
    with running("benchmarks.floors", **{BROKER_VARIABLE: url}), idle_celery(url) as celery:
        ours, idle = medians(
            lambda: service.finish(service.ask("POST", "/estimate?wait=30", body)),
            lambda: celery.send_task("nothing").get(timeout=60),
            seconds=8,
        )
    return near_floor("A small queued job, submit to result", ours, "a no-op Celery task", idle, 3)
