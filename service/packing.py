"""A job's input as bytes, in stored format 1.

    8 bytes   the header's length, little-endian
    header    JSON: the request without its table, and the other fields of `Inputs`
    values    little-endian float64, a column at a time; then the cluster codes, if any

Stored jobs outlive releases, so a change here needs a migration.
"""

import numpy as np
from pydantic_core import from_json, to_json

from melo_engine import ResultWarning
from service.models.model import Inputs
from service.schemas.common import ModelRequest
from service.schemas.requests import validate_request

FLOAT = np.dtype("<f8")
WORD = 8


def pack_input(request: ModelRequest, inputs: Inputs) -> bytes:
    header = to_json(
        {
            "request": request.model_dump(exclude_unset=True),
            "names": inputs.names,
            "shape": inputs.values.shape,
            "dummies": inputs.dummies,
            "points": inputs.points,
            "warnings": inputs.warnings,
        }
    )
    # Padding aligns the numbers, so that they can be used where they lie.
    header += b" " * (-len(header) % WORD)
    arrays = (array for array in (inputs.values, inputs.clusters) if array is not None)
    numbers = (np.ascontiguousarray(array, FLOAT).reshape(-1).data for array in arrays)
    return b"".join([len(header).to_bytes(WORD, "little"), header, *numbers])


def unpack_input(packed: bytes) -> tuple[ModelRequest, Inputs]:
    start = WORD + int.from_bytes(packed[:WORD], "little")
    header = from_json(packed[WORD:start])
    request = validate_request(header["request"])
    numbers = np.frombuffer(packed, FLOAT, offset=start)
    values, clusters = np.split(numbers, [np.prod(header["shape"])])
    inputs = Inputs(
        header["names"],
        values.reshape(header["shape"]),
        clusters if request.cluster else None,
        header["dummies"],
        header["points"],
        [ResultWarning(**warning) for warning in header["warnings"]],
    )
    return request, inputs
