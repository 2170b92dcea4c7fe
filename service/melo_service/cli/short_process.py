"""What a process that makes one estimation and exits can do without. Its time is mostly imports."""

import atexit
import gc
import importlib.util
import sys

from melo_service import schemas

UNUSED_OF_NUMPY = ("f2py", "testing", "ma", "polynomial", "random", "fft", "ctypeslib", "char")
"""scipy imports every package of numpy."""


def spare_start_and_exit() -> None:
    # Most of what it makes is modules, which are never garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    schemas.describes_fields = False

    import numpy as np

    for name in UNUSED_OF_NUMPY:
        path = f"numpy.{name}"
        if path not in sys.modules and (spec := importlib.util.find_spec(path)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[path] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)
