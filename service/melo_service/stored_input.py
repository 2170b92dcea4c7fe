"""A job's input as bytes, in stored format 3.

    8 bytes   the header's length, little-endian
    header    JSON: the request without its table, and the other fields of the sample
    values    little-endian float64, a column at a time; then a column for each role in `carried`
              and then the same for each of the sample's `variants`

Formats 1 and 2 have no `used`, so their results have no `sample`. Format 1 has no `carried` either:
cluster codes follow the values if the request has a `cluster`. Stored jobs outlive releases, so a
change here needs a migration.
"""

import contextlib
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from melo_engine import InputError, ResultWarning, UsedSample
from melo_engine.data import CLUSTER, Comparison, Sample
from melo_engine.expressions import parse
from melo_engine.results import AveragedEffect
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.requests import validate_request

FLOAT = np.dtype("<f8")
WORD = 8


def pack_input(request: ModelRequest, sample: Sample) -> bytes:
    header = to_json({"request": request.model_dump(exclude_unset=True), **_described(sample)})
    # Padding aligns the numbers, so that they can be used where they lie.
    header += b" " * (-len(header) % WORD)
    numbers = (
        np.ascontiguousarray(column, FLOAT).data
        for each in (sample, *sample.variants.values())
        for column in (*each.values, *each.carried.values())
    )
    return b"".join([len(header).to_bytes(WORD, "little"), header, *numbers])


def unpack_input(packed: bytes) -> tuple[ModelRequest, Sample]:
    start = WORD + int.from_bytes(packed[:WORD], "little")
    header = from_json(packed[WORD:start])
    request = validate_request(header["request"])
    roles = header.get("carried", [CLUSTER] if header["request"].get("cluster") else [])
    sample, start = _sample(header, roles, packed, start)
    for name, variant in header.get("variants", {}).items():
        sample.variants[name], start = _sample(variant, variant["carried"], packed, start)
    if "carried" not in header:
        _form_terms(sample)
    return request, sample


def _described(sample: Sample) -> dict[str, Any]:
    return {
        "names": sample.names,
        "shape": (len(sample.values), sample.n_rows),
        "carried": list(sample.carried),
        "dummies": sample.dummies,
        "coded": sample.coded,
        "points": sample.points,
        "warnings": sample.warnings,
        "used": sample.used,
        "comparisons": sample.comparisons,
        "variants": {name: _described(variant) for name, variant in sample.variants.items()},
    }


def _sample(
    header: dict[str, Any], roles: list[str], packed: bytes, start: int
) -> tuple[Sample, int]:
    """With the place where its numbers end."""
    n_columns, n_rows = header["shape"]
    shape = (n_columns + len(roles), n_rows)
    numbers = np.frombuffer(packed, FLOAT, shape[0] * n_rows, start).reshape(shape)
    sample = Sample(
        header["names"],
        numbers[:n_columns],
        dict(zip(roles, numbers[n_columns:], strict=True)),
        header["dummies"],
        header["points"],
        [ResultWarning(**warning) for warning in header["warnings"]],
        header.get("coded"),
        UsedSample(**header["used"]) if header.get("used") else None,
        list(map(_comparison, header.get("comparisons", ()))),
    )
    return sample, start + numbers.nbytes


def _comparison(stored: dict[str, Any]) -> Comparison:
    effect = AveragedEffect(**stored["effect"])
    if effect.between:
        effect.between = effect.between[0], effect.between[1]
    return Comparison(effect, stored["columns"], stored["group"])


def _form_terms(sample: Sample) -> None:
    """Format 1 left a point's terms out unless it named their columns, and then averaged them."""
    means = (
        dict(zip(sample.names, np.mean(sample.values, axis=1).tolist(), strict=False))
        if sample.points
        else {}
    )
    for name in means:
        with contextlib.suppress(InputError, KeyError):
            term = parse(name)
            for point in sample.points if len(term.steps) > 1 else ():
                values = {part: float(point.get(part, means[part])) for part in term.names}
                point.setdefault(name, float(term.evaluate(values)))
