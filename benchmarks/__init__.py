"""Times the engine and the service beside their peers. Run it with `make bench`."""

import os

from melo_service.cli.parser import BLAS_THREAD_VARIABLES

# Before numpy is imported, here and in every process that this one starts.
os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
