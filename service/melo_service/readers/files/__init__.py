"""A file's bytes to a table. The content tells the format; each reader is imported on demand."""

import io
import re

from melo_engine.data import Table
from melo_service.gunzip import GZIP_SIGNATURE, BadGzip, Unpacker
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.json_shapes import table_from_json
from melo_service.readers.json_text import parse_json
from melo_service.schemas.reading import ReadOptions

_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')
_TAR = re.compile(rb".{257}ustar(\0|  \0)", re.DOTALL)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or one with a password",
    GZIP_SIGNATURE: "compressed with gzip twice",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF-": "a PDF document",
    b"$FL2": "an SPSS file",
    b"ARROW1": "an Arrow or Feather file",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def read_file(content: bytes, limits: Limits, reading: ReadOptions) -> Table:
    limits.enforce("max_body_bytes", len(content), "bytes in its file")
    if content.startswith(GZIP_SIGNATURE):
        content = _unpacked(content, limits)
    table = _by_format(content, limits, reading)
    table.quotas = limits
    return table


def _unpacked(packed: bytes, limits: Limits) -> bytes:
    unpacker, content = Unpacker(), io.BytesIO()
    try:
        for piece in unpacker.pieces(packed):
            content.write(piece)
            limits.enforce("max_body_bytes", content.tell(), "bytes or more in its unpacked file")
        unpacker.finish()
    except BadGzip as fault:
        raise Problem("invalid_gzip", f"The file {fault}. Compress it afresh.") from None
    return content.getvalue()


def _by_format(content: bytes, limits: Limits, reading: ReadOptions) -> Table:
    if content.startswith(b"PK\x03\x04"):
        from melo_service.readers.files.workbook import read_workbook

        return read_workbook(content, limits, reading)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096]):
        from melo_service.readers.files.parquet import read_parquet

        return read_parquet(content, limits, reading)
    if content.startswith(b"<stata_dta>") or _OLD_STATA.match(content):
        from melo_service.readers.files.stata import read_stata

        return read_stata(content, limits, reading)
    if _JSON.match(content):
        return table_from_json(parse_json(content, limits, "The file"), limits, reading)
    if _TAR.match(content):
        raise Problem(
            "unsupported_file", "The file is a tar archive. Send the table that it holds."
        )
    for signature, kind in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise Problem(
                "unsupported_file", f"The file is {kind}. Save the table as CSV or as plain .xlsx."
            )

    from melo_service.readers.files.delimited import read_delimited

    return read_delimited(content, limits, reading)
