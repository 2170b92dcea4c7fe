"""The service's routes, against FastAPI and Celery with nothing to do, and a JSON parser."""

import io
import json
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import httpx
import jiter
import numpy as np
import orjson
from linearmodels.datasets import french

from benchmarks.data import daily_returns, market
from benchmarks.floors import BROKER_VARIABLE, idle_celery
from benchmarks.servers import Melo, melo_serve, running
from benchmarks.timing import Row, digits, medians, near_floor, unmeasured
from harness.processes import free_port, wait_until
from harness.serve import answers
from melo_engine import estimate_portfolio
from melo_engine.numerics.arrays import Floats
from melo_service.examples import load_examples

INDUSTRIES = slice("NoDur", "Other")
ROUNDS = 5
WRK = ("wrk", "--threads", "1", "--connections", "16", "--duration", "2s")


def measure() -> Iterator[Row]:
    table = daily_returns(500, 1260).round(6)
    columns = {f"asset{index}": column.tolist() for index, column in enumerate(table.T)}
    large = json.dumps({"model": "portfolio", "data": columns}).encode()
    with melo_serve(workers=1) as service:
        yield _first("upload, a CSV of 20,000 × 13", service, "/estimate/upload", *_upload())
    with melo_serve(workers=1) as service:
        yield _first("large request, 500 × 1,260", service, "/estimate/sync", large)
        yield _large(service, large, table)
        yield _throughput(service)
        yield _round_trip(service)


def _upload() -> tuple[bytes, str]:
    """A form and its content type."""
    data, file = market(20_000, 10), io.BytesIO()
    rows = np.column_stack(list(data.values()))
    np.savetxt(file, rows, "%.6f", ",", header=",".join(data), comments="")
    equation = {"outcome": "y", "endogenous": ["x"], "exogenous": list(data)[3:]}
    request = {"model": "iv_system", "equations": [equation], "instruments": ["z"]}
    fields = {"request": json.dumps(request | {"method": "analytic"})}
    form = httpx.Request("POST", "/", data=fields, files={"file": file.getvalue()})
    return form.read(), form.headers["Content-Type"]


def _first(what: str, service: Melo, path: str, body: bytes, kind: str = "application/json") -> Row:
    """Each is timed to its result."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        answer = service.ask("POST", f"{path}?wait=30", body, kind)
        if "status" in answer:
            service.finish(answer)
        seconds.append(time.perf_counter() - start)
    return near_floor(f"A ready service's first {what}", seconds[0], "the second", seconds[1])


def _large(service: Melo, body: bytes, table: Floats) -> Row:
    ours, engine, *parsers = medians(
        partial(service.ask, "POST", "/estimate/sync", body),
        partial(estimate_portfolio, table),
        partial(orjson.loads, body),
        partial(jiter.from_json, body),
    )
    floor = "the faster of orjson and jiter, plus the engine"
    return near_floor("`/estimate/sync`, 500 × 1,260 as JSON", ours, floor, min(parsers) + engine)


def _throughput(service: Melo) -> Row:
    work = "`/estimate/sync`, 12 × 120, under `wrk`"
    if not shutil.which("wrk"):
        return unmeasured(work, "wrk")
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
    worst, *_, best = sorted(own / other for own, other in rounds)
    measured = f"{digits(worst)}× to {digits(best)}× its throughput"
    against = f"a bare route, {digits(bare)} a second"
    return Row(work, f"{digits(ours)} a second", against, measured)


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
    return near_floor("A small queued job, submit to result", ours, "a no-op Celery task", idle)
