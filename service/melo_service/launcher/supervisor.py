"""Keeps child processes running, and stops them in order."""

import signal
import time
from collections.abc import Iterator, Sequence

from melo_service.launcher.child import Child
from melo_service.settings import StartupError

POLL_SECONDS = 0.05
# A part that is killed while it starts may be unlucky rather than broken, and so may the others.
STARTS_AFTER_A_KILL = 3


class Supervisor:
    """The first SIGTERM or Ctrl-C asks for an orderly stop; another Ctrl-C cuts it short."""

    def __init__(self) -> None:
        self.is_stopping = False
        self._is_impatient = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Ignored under nohup.
            signal.signal(signal.SIGHUP, self._on_signal)

    def watch(self, children: Sequence[Child]) -> Iterator[None]:
        """Start and restart them until asked to stop, yielding after each look.

        Raises StartupError if one cannot start, unless all have been ready before.
        """
        while not self.is_stopping:
            for child in children:
                child.look()
            if not all(child.has_been_ready for child in children):
                _refuse_failed_starts(children)
            for child in children:
                child.start_if_due()
            yield
            time.sleep(POLL_SECONDS)

    def stop(self, children: Sequence[Child], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for child in children:
            child.terminate()
        while any(child.is_running for child in children):
            if self._is_impatient or time.monotonic() > deadline:
                break
            time.sleep(POLL_SECONDS)
        for child in children:
            child.kill()

    def _on_signal(self, number: int, _frame: object) -> None:
        self._is_impatient |= self.is_stopping and number == signal.SIGINT
        self.is_stopping = True


def _refuse_failed_starts(children: Sequence[Child]) -> None:
    allowed = STARTS_AFTER_A_KILL if any(child.was_killed for child in children) else 1
    for child in children:
        if child.failed_starts >= allowed:
            raise StartupError(f"The {child.role} process cannot start. {child.cause_of_death}.")
