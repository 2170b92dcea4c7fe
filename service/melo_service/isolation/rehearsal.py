"""What a process of the API's intake does before its first request, so that none pays for it."""

import importlib

from melo_service.estimation import DEFAULT_READING, warm_up_intake
from melo_service.limits import Limits

ON_DEMAND = (
    "pyarrow.compute",
    "melo_service.readers.files.parquet",
    "melo_service.readers.files.stata",
    "melo_service.readers.files.workbook",
    "melo_service.report.page",
    "melo_service.uploads",
)


def rehearse() -> None:
    # The API imports this module too, and never reads a file itself.
    from melo_service.readers.files import read_file
    from melo_service.readers.files.delimited import BULK_BYTES

    for module in ON_DEMAND:
        importlib.import_module(module)
    warm_up_intake()
    rows = "".join(f"{row % 7 / 99:.20f},{row % 11 / 99:.20f}\n" for row in range(77)).encode()
    limits = Limits.model_construct()
    # A short file is read by Python, and a long one by Arrow.
    for repeats in (1, BULK_BYTES // len(rows) + 1):
        read_file(b"a,b\n" + rows * repeats, limits, DEFAULT_READING).matrix(["a", "b"])
