"""Results are stored compressed, and are read in small pieces, plain or as gzip."""

import gzip
import json
import random

from hypothesis import given, settings
from hypothesis import strategies as st

from melo_service.jobs.results import PIECE_BYTES, StoredResult, gzip_ends, inflate
from melo_service.jobs.scripts import CHUNK_BYTES, batches
from tests.support.estimates import run
from tests.support.requests import portfolio


@settings(max_examples=15)
@given(st.binary(), st.integers(2**14 + 1, 3 * PIECE_BYTES), st.binary())
def test_the_pieces_make_a_gzip_stream_with_any_text_around_them(before, size, after):
    result = random.Random(size).randbytes(size).hex().encode()[:size]
    stored = StoredResult.of(result, 3, lambda: None)
    head, tail = gzip_ends(before, stored.fields["result_crc32"], size, after)
    assert gzip.decompress(b"".join([head, *stored.pieces, tail])) == before + result + after
    assert b"".join(map(inflate, stored.pieces)) == result


def test_a_job_of_an_earlier_format_gets_a_result_that_its_release_can_read():
    result = b"7" * (2 * PIECE_BYTES + 1)
    assert b"".join(StoredResult.of(result, 2, lambda: None).pieces) == result


def test_no_call_carries_too_many_bytes_or_too_many_pieces():
    pieces = [b"x"] * 9000 + [bytes(CHUNK_BYTES // 3)] * 7
    calls = batches(pieces)
    assert [piece for batch, _ in calls for piece in batch] == pieces
    for batch, position in calls:
        assert len(batch) < 8000 and sum(map(len, batch)) <= CHUNK_BYTES
        assert position["remaining_bytes"] == sum(map(len, pieces[position["staged"] :]))


def test_a_large_result_takes_half_the_memory_and_is_sent_as_it_is_stored(service):
    request = portfolio(150, 200, include_covariance=True)
    job_id = service.ended(service.submit(request))["id"]
    plain = service.client.get(f"/jobs/{job_id}", headers={"Accept-Encoding": "identity"})
    assert plain.json()["result"] == run(request)
    with service.redis() as redis:
        pieces = redis.lrange(f"melo:result:{job_id}", 0, -1)
    assert len(pieces) > 1 and sum(map(len, pieces)) < 0.55 * len(plain.content)
    with service.client.stream("GET", f"/jobs/{job_id}") as answer:
        packed = b"".join(answer.iter_raw())
    assert b"".join(pieces) in packed
    assert json.loads(gzip.decompress(packed)) == plain.json()
