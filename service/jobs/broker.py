"""The Celery application. A message holds a job's id and nothing else."""

import logging
import ssl
from urllib.parse import parse_qsl, urlsplit

from celery import Celery

from service.logs import log
from service.settings import Settings

TASK_NAME = "melo.estimate"
# Workers read the queues in alphabetical order, so an interrupted job goes first.
INTERRUPTED_QUEUE = "melo:broker:interrupted"
NEW_QUEUE = "melo:broker:new"
QUEUES = (INTERRUPTED_QUEUE, NEW_QUEUE)


def create_celery(settings: Settings) -> Celery:
    url = settings.required_redis_url()
    celery = Celery("melo", broker=broker_url(url))
    celery.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_default_queue=NEW_QUEUE,
        # The record, not the broker, makes sure of a job: a lost message is published again.
        task_acks_late=False,
        task_publish_retry=False,
        broker_transport_options={
            "ack_emulation": False,
            "queue_order_strategy": "sorted",
            "priority_steps": [0],
            "max_retries": 0,
            "socket_timeout": 2,
            "socket_connect_timeout": 2,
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
    if url.startswith("rediss:") and "ssl_" not in url:
        # Left to itself, Celery would not check the certificate.
        celery.conf.broker_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED}
    return celery


def broker_url(redis_url: str) -> str:
    """Celery spells a Unix socket's URL in its own way."""
    parts = urlsplit(redis_url)
    if parts.scheme != "unix":
        return redis_url
    database = dict(parse_qsl(parts.query)).get("db", "0")
    return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"


def publish(celery: Celery, job_id: str, queue: str = NEW_QUEUE) -> bool:
    """Tell the workers of a job. A failure only delays it, until a sweep finds it."""
    try:
        celery.send_task(TASK_NAME, [job_id], task_id=job_id, queue=queue, ignore_result=True)
    except Exception as error:
        log("publish_failed", logging.WARNING, job_id=job_id, exception=type(error).__name__)
        return False
    return True
