"""Writes the fixture of the present stored format: `python -m tests.support.stored_jobs`.

It submits the requests of the fixture before it, and those below, and copies the jobs out of
Redis. Once a release has stored jobs in a format, that format's fixture is never written again.
"""

import base64
import json
import tempfile
from pathlib import Path

from harness.processes import ROOT
from melo_service.jobs.record import FORMAT_VERSION
from tests.support.requests import portfolio
from tests.support.service import Service

FIXTURES = ROOT / "tests/fixtures/jobs"
NEW_REQUESTS = {
    "queued large result": portfolio(32, 40, include_covariance=True),
    "queued dropped rows": {
        "model": "ratio",
        "regression": {"outcome": "y", "regressors": ["x", "lag(y)"]},
        "targets": [{"name": "long run", "numerator": "x", "denominator": "1 - `lag(y)`"}],
        "time_column": "year",
        "data": {
            "year": list(range(1990, 2014)),
            "x": [None if row == 9 else row * 7 % 11 for row in range(24)],
            "y": [row * 7 % 11 + row * 5 % 3 for row in range(24)],
        },
    },
    "queued interaction": {
        "model": "iv_system",
        "equations": [{"outcome": "y", "endogenous": ["x"], "exogenous": ["w", "town", "town:w"]}],
        "instruments": ["z"],
        "categorical": ["town"],
        "targets": [{"name": "ratio", "numerator": "w + town[3]:w", "denominator": "x"}],
        "data": {
            "town": [row % 25 for row in range(100)],
            "w": [row * 5 % 13 for row in range(100)],
            "z": [row * 7 % 11 for row in range(100)],
            "x": [row * 7 % 11 + row % 3 for row in range(100)],
            "y": [row * 7 % 11 + row * row % 7 for row in range(100)],
        },
    },
    "queued dynamic panel": {
        "model": "ratio",
        "regression": {"outcome": "y", "regressors": ["x", "lag(y)"]},
        "targets": [{"name": "long run", "numerator": "x", "denominator": "1 - `lag(y)`"}],
        "panel_column": "firm",
        "time_column": "year",
        "absorb": ["firm"],
        "standard_errors": "hac",
        "data": {
            "firm": [row % 3 for row in range(30)],
            "year": [2000 + row // 3 for row in range(30)],
            "x": [row * 7 % 11 for row in range(30)],
            "y": [row * 7 % 11 + row * row % 5 for row in range(30)],
        },
    },
}
ENDED = {
    "succeeded compressed": "queued large result",
    "succeeded": "queued dropped rows",
    "succeeded rebalancing": "queued rebalancing",
}


def copied(service, job_id):
    with service.redis() as redis:
        record = redis.hgetall(f"melo:job:{job_id}")
        inputs, results = (redis.lrange(f"melo:{p}:{job_id}", 0, -1) for p in ("input", "result"))
    is_compressed = b"result_crc32" in record
    return {
        "record": {name.decode(): value.decode() for name, value in record.items()},
        "input": [base64.b64encode(chunk).decode() for chunk in inputs],
        "result": [
            (base64.b64encode(chunk) if is_compressed else chunk).decode() for chunk in results
        ],
    }


def main():
    earlier = json.loads((FIXTURES / f"version-{FORMAT_VERSION - 1}.json").read_text("utf-8"))
    requests = {name: job["request"] for name, job in earlier.items() if job["input"]}
    requests |= NEW_REQUESTS
    jobs = {}
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), workers=1) as service:
        for name, source in ENDED.items():
            job_id = service.submit(requests[source])
            service.result(job_id)
            jobs[name] = copied(service, job_id) | {"document": service.job(job_id)}
        # With the only worker held up, the other jobs stay queued.
        _, computation, _ = service.hold(requests["queued probit"])
        for name, request in requests.items():
            jobs[name] = copied(service, service.submit(request)) | {"request": request}
        computation.resume()
    lines = (f"{json.dumps(name)}: {json.dumps(job)}" for name, job in jobs.items())
    (FIXTURES / f"version-{FORMAT_VERSION}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
