"""What the service is measured against: FastAPI and Celery with nothing to do."""

import os
from typing import Any

from celery import Celery
from fastapi import FastAPI

BROKER_VARIABLE = "BENCHMARK_BROKER"

api = FastAPI()


@api.post("/estimate/sync")
async def constant(body: dict[str, Any]) -> dict[str, int]:
    return {"estimate": 1}


def idle_celery(url: str) -> Celery:
    celery = Celery("idle", broker=url, backend=url)

    @celery.task(name="nothing")
    def nothing() -> None:
        pass

    return celery


if __name__ == "__main__":
    idle_celery(os.environ[BROKER_VARIABLE]).worker_main(["--quiet", "worker", "--concurrency=1"])
