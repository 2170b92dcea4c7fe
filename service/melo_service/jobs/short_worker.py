"""A second Celery worker, of one process, which `melo worker` keeps for short jobs alone."""

import logging
import math
import os
import signal
import sys
import time

from melo_service.estimation import warm_up
from melo_service.jobs.broker import create_celery
from melo_service.jobs.consumer import chores_step, consume
from melo_service.jobs.lanes import QUEUES, SHORT
from melo_service.jobs.primary import primary_of
from melo_service.jobs.runner import JobRunner
from melo_service.jobs.sweeper import Sweeper
from melo_service.logs import configure_logging, describe_fault, log
from melo_service.processes import die_with_parent, python_command
from melo_service.settings import Settings, load_settings

ROLE = "short_worker"
RESTART_SECONDS = 5
EXIT_SECONDS = 2


class ShortWorker:
    """The main worker's hold on that process. There is none if no job counts as short."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._process_id: int | None = None
        self._restarted_at = -math.inf
        self._stop_by: float | None = None

    def fork(self) -> None:
        """After the warm-up, whose memory it shares, and before Celery has any state."""
        if not self._settings.short_job_seconds:
            return
        primary_of(self._settings)  # Made first, so that both leave a failed primary at once.
        parent_id = os.getpid()
        if process_id := os.fork():
            self._process_id = process_id
            log("process_started", role=ROLE, pid=process_id)
            return
        try:
            os._exit(_run(self._settings, parent_id))
        except Exception as error:
            log("internal_error", logging.ERROR, **describe_fault(error))
        finally:
            os._exit(1)

    def replace_if_dead(self) -> None:
        """With a new interpreter, since a fork would now inherit a running Celery."""
        if not self._settings.short_job_seconds or self._stop_by:
            return
        if (status := self._reap()) is not None:
            log("process_died", logging.WARNING, role=ROLE, status=status)
        if self._process_id is None and time.monotonic() > self._restarted_at + RESTART_SECONDS:
            self._restarted_at = time.monotonic()
            command = python_command(__name__, os.getpid())
            self._process_id = os.posix_spawn(command[0], command, os.environ)
            log("process_started", role=ROLE, pid=self._process_id)

    def start_draining(self) -> None:
        if self._stop_by is None:
            self._stop_by = time.monotonic() + self._settings.drain_seconds + EXIT_SECONDS
            if self._process_id:
                os.kill(self._process_id, signal.SIGTERM)

    def stop(self, *, waits: bool) -> None:
        self.start_draining()
        while waits and self._process_id and time.monotonic() < (self._stop_by or 0):
            if self._reap() is None:
                time.sleep(0.01)
        if self._process_id:
            os.kill(self._process_id, signal.SIGKILL)
            os.waitpid(self._process_id, 0)

    def _reap(self) -> int | None:
        """Its exit status, if it has just been found dead."""
        process_id, status = (
            os.waitpid(self._process_id, os.WNOHANG) if self._process_id else (0, 0)
        )
        if not process_id:
            return None
        self._process_id = None
        return os.waitstatus_to_exitcode(status)


def _run(settings: Settings, parent_id: int) -> int:
    die_with_parent(parent_id)
    celery = create_celery(settings)
    sweeper = Sweeper(settings, celery)

    def tick() -> None:
        if os.getppid() != parent_id:  # Only Linux has ended this process already.
            os._exit(1)
        sweeper.probe()

    celery.steps["consumer"].add(chores_step(sweeper, tick))
    # The job's computation has a process of its own anyway, so this worker needs no pool.
    runner = JobRunner(settings, gives_way=True)
    try:
        return consume(celery, runner, sweeper, QUEUES[SHORT], pool_cls="solo", concurrency=1)
    finally:
        runner.close()


if __name__ == "__main__":
    inherited = load_settings()
    configure_logging(inherited)
    warm_up()
    sys.exit(_run(inherited, int(sys.argv[1])))
