"""What a process of the API's intake does before its first request, so that none pays for it."""

import importlib

from service.estimation import DEFAULT_READING, warm_up_intake
from service.limits import Limits

ON_DEMAND = (
    "pyarrow.compute",
    "service.readers.files.parquet",
    "service.readers.files.stata",
    "service.readers.files.workbook",
    "service.report.page",
    "service.uploads",
)


def rehearse() -> None:
    # The API imports this module too, and never reads a file itself.
    from service.readers.files import read_file
    from service.readers.files.delimited import BULK_BYTES

    for module in ON_DEMAND:
        importlib.import_module(module)
    warm_up_intake()
    rows = "".join(f"{row % 7 / 99:.20f},{row % 11 / 99:.20f}\n" for row in range(77)).encode()
    limits = Limits.model_construct()
    # A short file is read by Python, and a long one by Arrow.
    for repeats in (1, BULK_BYTES // len(rows) + 1):
        read_file(b"a,b\n" + rows * repeats, limits, DEFAULT_READING).matrix(["a", "b"])
