"""What a process of the API's intake does before its first request, so that none pays for it."""

import importlib
import json

from service.estimation import warm_up_intake
from service.limits import Limits

ON_DEMAND = (
    "service.readers.files.parquet",
    "service.readers.files.stata",
    "service.readers.files.workbook",
    "service.report.page",
)


def rehearse() -> None:
    # The API imports this module too, and never reads a file itself.
    from service.readers.files.delimited import BULK_BYTES
    from service.uploads import prepare_with_file

    for module in ON_DEMAND:
        importlib.import_module(module)
    warm_up_intake()
    rows = "".join(f"{row % 7 / 99:.20f},{row % 11 / 99:.20f}\n" for row in range(77)).encode()
    request, limits = json.dumps({"model": "portfolio"}).encode(), Limits.model_construct()
    # A short file is read by Python, and a long one by Arrow.
    for repeats in (1, BULK_BYTES // len(rows) + 1):
        prepare_with_file(request, b"a,b\n" + rows * repeats, limits).pack()
