"""A worker's heartbeat, and the recovery of jobs whose lease or message has lapsed."""

import contextlib
import logging
import os
import socket

from celery import Celery
from redis import RedisError

from service.jobs.broker import INTERRUPTED_QUEUE, QUEUES, publish
from service.jobs.claim import attempt_rules, connect
from service.jobs.scripts import WORKERS_KEY, Scripts, milliseconds
from service.logs import log
from service.settings import Settings


class Sweeper:
    def __init__(self, settings: Settings, celery: Celery) -> None:
        self.name = f"{os.getpid()}@{socket.gethostname()}"
        self.interval_seconds = settings.lease_seconds / 10
        self._grace_seconds = settings.lease_seconds / 2
        self._rules = attempt_rules(settings)
        self._celery = celery
        self._redis = connect(settings)
        self._scripts = Scripts(self._redis)

    def sweep(self) -> None:
        try:
            unpublished, lapsed = self._scripts(
                "sweep",
                worker=self.name,
                grace=milliseconds(self._grace_seconds),
                queues=QUEUES,
                **self._rules,
            )
        except RedisError:
            return
        for job_id, status in lapsed:
            fields = {"job_id": job_id.decode(), "status": status.decode()}
            log("job_interrupted", logging.WARNING, **fields, reason="LeaseLapsed")
        for job_id in unpublished:
            if not publish(self._celery, job_id.decode(), INTERRUPTED_QUEUE):
                break

    def warn_of_unsafe_server(self) -> None:
        with contextlib.suppress(RedisError):
            server = self._redis.info()
            if not server.get("aof_enabled") or server.get("maxmemory_policy") != "noeviction":
                advice = "Jobs can be lost: set appendonly yes and maxmemory-policy noeviction."
                log("redis_not_durable", logging.WARNING, advice=advice)

    def withdraw(self) -> None:
        with contextlib.suppress(RedisError):
            self._redis.zrem(WORKERS_KEY, self.name)
