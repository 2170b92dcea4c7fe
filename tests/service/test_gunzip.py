import gzip
import io
import tarfile
import tracemalloc
from itertools import pairwise
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.processes import ROOT
from melo_service import gunzip
from melo_service.cli.parser import main
from melo_service.gunzip import MAX_MEMBERS, BadGzip, Unpacker

MIB = 2**20
TABLE = b"x,y\n1,2\n3,5\n"
CONTENTS = st.builds(lambda text, times: text * times, st.binary(max_size=20), st.integers(0, 50))


def unpack(*chunks):
    unpacker = Unpacker()
    pieces = [piece for chunk in chunks for piece in unpacker.pieces(chunk)]
    unpacker.finish()
    return pieces


@given(st.lists(CONTENTS, min_size=1, max_size=4), st.lists(st.integers(0, 99)), st.integers(1, 64))
def test_members_unpack_in_bounded_pieces_wherever_they_are_cut(members, cuts, piece_bytes):
    packed = b"".join(map(gzip.compress, members))
    with patch.object(gunzip, "PIECE_BYTES", piece_bytes):
        pieces = unpack(*(packed[start:end] for start, end in pairwise([0, *sorted(cuts), None])))
    assert b"".join(pieces) == b"".join(members)
    assert all(0 < len(piece) <= piece_bytes for piece in pieces)


def test_every_truncation_is_noticed():
    packed = gzip.compress(TABLE)
    for size in set(range(2 * len(packed))) - {len(packed)}:
        with pytest.raises(BadGzip, match="cut short"):
            unpack((2 * packed)[:size])


def test_a_wrong_checksum_is_noticed():
    with pytest.raises(BadGzip, match="damaged"):
        unpack(gzip.compress(TABLE, 0).replace(b"3,5", b"3,6"))


def test_empty_members_are_limited():
    with pytest.raises(BadGzip, match="members"):
        unpack(gzip.compress(b"") * (MAX_MEMBERS + 1))


def test_a_file_stops_decompressing_at_the_limit(from_file, refusal):
    bomb = gzip.compress(b"1\n" * 4 * MIB) * 100
    tracemalloc.start()
    try:
        detail = refusal("limit_exceeded", from_file, bomb, {"max_body_bytes": 2 * MIB})
        assert tracemalloc.get_traced_memory()[1] < 10 * MIB
    finally:
        tracemalloc.stop()
    assert "MELO_MAX_BODY_BYTES" in detail
    table = TABLE + b"4,6\n" * 50
    assert from_file(gzip.compress(table), {"max_body_bytes": len(table)}).n_rows == 52


def test_an_archive_inside_gzip_is_refused_by_name(from_file, refusal):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        tar.add(ROOT / "examples/files/maize.csv", "maize.csv")
    assert "tar archive" in refusal("unsupported_file", from_file, archive.getvalue())
    assert "twice" in refusal("unsupported_file", from_file, gzip.compress(gzip.compress(TABLE)))


def test_the_command_reads_a_packed_file(tmp_path, capsys):
    plain, packed = ROOT / "examples/files/maize.csv", tmp_path / "maize.csv.gz"
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    printed = []
    for data in (plain, packed):
        assert main(["estimate", str(plain.with_suffix(".json")), "--data", str(data)]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
