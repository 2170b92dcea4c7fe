"""Stopping Python code from outside, wherever it is."""

import ctypes
import sys
import threading
from types import FrameType


def is_importing(frame: FrameType | None) -> bool:
    """An import must not be interrupted: a library that is left half loaded stays broken."""
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def frame_of(thread: threading.Thread) -> FrameType | None:
    return sys._current_frames().get(thread.ident or 0)


def interrupt(thread: threading.Thread) -> None:
    """Raise SystemExit in it, as soon as it is outside compiled code."""
    if thread.ident and thread.is_alive():
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
        )
