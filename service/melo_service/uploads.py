"""A multipart form, with a file and the rest of a request, to an estimation."""

import logging

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from melo_engine.common import quote
from melo_service.estimation import Estimation, prepare
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.files import read_file

FIELDS = ("file", "request")
_REMEDY = (
    "Send multipart/form-data with the fields `file` and `request`, as curl does with "
    "-F file=@data.csv -F request=@request.json."
)

# The parser logs the bytes that it stumbles on, and those are the user's data.
logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


def prepare_with_file(request: bytes, file: bytes, limits: Limits) -> Estimation:
    return prepare(request, limits, read_table=lambda reading: read_file(file, limits, reading))


def read_form(content_type: str, body: bytes) -> dict[str, bytes]:
    """The content of each of `FIELDS`."""
    media_type, parameters = parse_options_header(content_type)
    if media_type.lower() != b"multipart/form-data":
        detail = f"The body's type is {quote(content_type)}. {_REMEDY}"
        raise Problem("unsupported_media_type", detail, 415)
    if not parameters.get(b"boundary"):
        raise _invalid("The Content-Type header names no boundary; let the client write it.")
    form = _Form()
    try:
        form.parse(parameters[b"boundary"], body)
    except FormParserError:
        raise _invalid("The body is not a multipart form with the stated boundary.") from None
    if not form.is_complete:
        raise _invalid("The form ends before its closing boundary, so it may have been cut short.")
    for name in FIELDS:
        if name not in form.pieces:
            raise _invalid(f"The form has no field `{name}`.")
    return {name: b"".join(pieces) for name, pieces in form.pieces.items()}


class _Form:
    """Gathers what the parser reports."""

    def __init__(self) -> None:
        self.pieces: dict[str, list[memoryview]] = {}
        self.is_complete = False
        self._current: list[memoryview] = []
        self._headers: dict[bytes, bytes] = {}
        self._header_name = self._header_value = b""

    def parse(self, boundary: bytes, body: bytes) -> None:
        parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._extend_name,
                "on_header_value": self._extend_value,
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_field,
                "on_part_data": self._extend_field,
                "on_end": self._end,
            },
        )
        parser.write(body)

    def _extend_name(self, data: bytes, start: int, end: int) -> None:
        self._header_name += data[start:end]

    def _extend_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _end_header(self) -> None:
        self._headers[self._header_name.lower()] = self._header_value
        self._header_name = self._header_value = b""

    def _begin_field(self) -> None:
        headers, self._headers = self._headers, {}
        _, parameters = parse_options_header(headers.get(b"content-disposition"))
        name = parameters.get(b"name", b"").decode(errors="replace")
        if name not in FIELDS:
            raise _invalid(f"The form has an unknown field, {quote(name)}.")
        if name in self.pieces:
            raise _invalid(f"The form has the field `{name}` twice.")
        encoding = headers.get(b"content-transfer-encoding", b"binary").strip().lower()
        if encoding not in (b"binary", b"8bit", b"7bit"):
            raise _invalid(f"The field `{name}` has a Content-Transfer-Encoding; leave it out.")
        self._current = self.pieces[name] = []

    def _extend_field(self, data: bytes, start: int, end: int) -> None:
        self._current.append(memoryview(data)[start:end])

    def _end(self) -> None:
        self.is_complete = True


def _invalid(cause: str) -> Problem:
    return Problem("invalid_request", f"{cause} {_REMEDY}")
