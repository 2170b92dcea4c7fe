"""A Celery worker that runs jobs, and keeps finding Redis whatever becomes of it."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from billiard.util import get_logger
from celery import Celery, bootsteps, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from redis import RedisError

from melo_service.jobs.broker import TASK_NAME
from melo_service.jobs.faults import report
from melo_service.jobs.lanes import LONG
from melo_service.jobs.runner import JobRunner
from melo_service.jobs.sweeper import Sweeper

RETRY_SECONDS = 0.5

Chore = Callable[[], None]


def prompt_consumer(sweeper: Sweeper) -> type[Consumer]:
    """Looks for a usable Redis twice a second, where Celery would back off to 30 s."""

    class PromptConsumer(Consumer):
        era = b""

        def ensure_connected(self, conn: Any) -> Any:
            while True:
                maybe_shutdown()
                try:
                    sweeper.check_server()
                    self.era = sweeper.primary.era
                    conn.ensure_connection(max_retries=0, reraise_as_library_errors=False)
                except (RedisError, OSError) as error:
                    report(error)
                    time.sleep(RETRY_SECONDS)
                else:
                    self.first_connection_attempt = False
                    return conn

    return PromptConsumer


def chores_step(
    sweeper: Sweeper, tick: Chore, started: Chore = lambda: None, stopped: Chore = lambda: None
) -> type[bootsteps.StartStopStep]:
    """Ticks only while the worker consumes, so that a heartbeat means it can take jobs."""

    class Chores(bootsteps.StartStopStep):
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, parent: Any) -> None:
            started()
            self.timer = parent.timer.call_repeatedly(sweeper.interval_seconds, self.tick, [parent])

        def tick(self, parent: Any) -> None:
            sweeper.primary.follow()
            if parent.era != sweeper.primary.era:
                # The event loop passes it on, and the consumer gives up its blocking read.
                raise ConnectionError("the primary may have moved")
            tick()

        def stop(self, parent: Any) -> None:
            if self.timer:
                self.timer.cancel()
                self.timer = None
                stopped()

        shutdown = stop

    return Chores


def keep_logs_ours() -> None:
    # A receiver, even an idle one, keeps Celery from replacing our logging.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    get_logger().propagate = True
    # It warns root of pickled messages, which this worker refuses.
    warnings.simplefilter("ignore", SecurityWarning)
    if not sys.stdout.isatty():
        # Its remarks on signals would be stray text among the log's JSON lines.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def consume(
    celery: Celery, runner: JobRunner, sweeper: Sweeper, queues: Sequence[str], **pool: Any
) -> int:
    """Run the jobs of these queues until told to stop; the exit status."""

    @celery.task(name=TASK_NAME)
    def estimate(job_id: str, lane: str = LONG) -> None:
        runner.run(job_id, lane)

    keep_logs_ours()
    signals.worker_shutting_down.connect(lambda **_: runner.start_draining(), weak=False)
    signals.worker_process_shutdown.connect(lambda **_: runner.close(), weak=False)
    worker = celery.Worker(
        hostname=sweeper.name,
        queues=queues,
        consumer_cls=prompt_consumer(sweeper),
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        **pool,
    )
    # At each lost connection Celery advises a setting that is off on purpose.
    warnings.simplefilter("ignore", CPendingDeprecationWarning)
    worker.start()
    return int(worker.exitcode or 0)
