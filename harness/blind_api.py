"""`melo api` with an estimate of work that is as wrong as can be: everything looks free.

That holds for the API and its first intake process, which is a fork.
"""

import os

from melo_service.cli.parser import BLAS_THREAD_VARIABLES, main

if __name__ == "__main__":
    os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
    from melo_engine.numerics import Work

    Work.seconds = 0.0  # type: ignore[method-assign, assignment]
    raise SystemExit(main(["api"]))
