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

    for name in UNUSED_OF_NUMPY:
        _put_off("numpy", name)
    # Only fixed effects, clusters and factors of many levels need it.
    _put_off("scipy", "sparse")


def _put_off(package: str, name: str) -> None:
    """The module runs when one of its attributes is first used."""
    path = f"{package}.{name}"
    if path not in sys.modules and (spec := importlib.util.find_spec(path)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[path] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)
