"""What every child process of the service needs from the operating system."""

import contextlib
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator

PR_SET_PDEATHSIG = 1


def python_command(module: str, *arguments: object) -> list[str]:
    # -P keeps modules in the working directory from shadowing those that we import.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Around large imports, a fifth of whose time is otherwise a vain search for garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def die_with_parent(parent_id: int) -> None:
    """Have the kernel kill this process when its parent dies. Only Linux can."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent_id:
        os._exit(1)
