"""The Celery application.

A message is published for each job, and holds only its id and lane. The worker that gets it starts
the job of that lane whose turn it is, which may be another.
"""

import logging
import os
from typing import Any

from celery import Celery
from kombu.transport import redis as kombu_redis
from redis import RedisError

from melo_service.jobs.connections import pool_options
from melo_service.jobs.faults import diagnose
from melo_service.jobs.lanes import LONG, NEW_QUEUE, QUEUES
from melo_service.jobs.primary import Primary, primary_of
from melo_service.logs import log
from melo_service.settings import Settings

TASK_NAME = "melo.estimate"


class Channel(kombu_redis.Channel):
    """Connects as every other client does, where kombu would read the URL in its own way."""

    _in_poll: Any

    @property
    def _primary(self) -> Primary:
        transport: Any = self.connection
        primary: Primary = transport.client.transport_options["primary"]
        return primary

    def close(self) -> None:
        # kombu would wait for the blocking read's answer, from a server that may be gone.
        if self._in_poll and self._in_poll.era != self._primary.era:
            self._in_poll.disconnect()
        super().close()

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        options = pool_options(self._primary)
        # kombu extends this class, to hear when its blocking read's connection closes.
        self.connection_class = options["connection_class"]
        extended = super()._connparams(asynchronous)["connection_class"]  # type: ignore[misc]
        return options | {"connection_class": extended}

    def _queue_bind(self, *_: object) -> None:
        """Messages name their queue. So no key lies outside melo:*, and a full server is read."""


class Transport(kombu_redis.Transport):
    Channel = Channel
    # A refused command makes the worker connect again, rather than die.
    connection_errors = (*kombu_redis.Transport.connection_errors, RedisError)


def create_celery(settings: Settings) -> Celery:
    # Celery prefers these variables to its configuration, but they are meant for another
    # application. It would load that one's Django settings too, were it not for `fixups`.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    # The URL is only a label in Celery's log.
    celery = Celery("melo", broker="redis://melo-redis-url", fixups=[])
    celery.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_default_queue=NEW_QUEUE,
        # The record, not the broker, makes sure of a job: a lost message is published again.
        task_acks_late=False,
        task_publish_retry=False,
        broker_transport=f"{__name__}:Transport",
        broker_transport_options={
            "primary": primary_of(settings),
            "ack_emulation": False,
            "queue_order_strategy": "sorted",
            "priority_steps": [0],
            "max_retries": 0,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_lost_wait=1,
    )
    return celery


def publish(celery: Celery, job_id: str, lane: str = LONG) -> bool:
    """Tell the workers of a job. A failure only delays it, until a sweep finds it."""
    # Workers of earlier releases read the long lane's queue too, and take one argument.
    arguments = [job_id] if lane == LONG else [job_id, lane]
    try:
        celery.send_task(
            TASK_NAME, arguments, task_id=job_id, queue=QUEUES[lane][0], ignore_result=True
        )
    except Exception as error:
        cause = {"exception": type(error).__name__, "cause": diagnose(error).event}
        log("publish_failed", logging.WARNING, job_id=job_id, **cause)
        return False
    return True
