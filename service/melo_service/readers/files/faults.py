"""The refusal of a file that its reader cannot make sense of."""

from collections.abc import Iterator
from contextlib import contextmanager

from melo_engine import InputError
from melo_engine.common import quote
from melo_service.problems import Problem


@contextmanager
def reading_as(kind: str, remedy: str = "Save it again, or as CSV.") -> Iterator[None]:
    """Readers raise all manner of errors on a damaged file, and Rust's panics are no Exception."""
    try:
        yield
    except (Problem, InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise Problem(
            "unreadable_file",
            f"The file starts like {kind} but cannot be read: {quote(str(error), 160)}. {remedy}",
        ) from None
