"""What must be done to a workbook's XML before calamine reads it.

calamine holds a sheet as a full rectangle, with a copy of a shared text in every cell that has
it, so a small file can ask for any amount of memory. It also reads an error, and a formula that
was never calculated, as an empty cell.
"""

import io
import re
import zipfile

from service.limits import Limits
from service.problems import Problem
from service.tables.cells import UNCALCULATED

_TAG = rb"<(?:\w+:)?"
_END_TAG = rb"</(?:\w+:)?"
_FILLED_CELL = re.compile(rb""" r=["']([A-Za-z]+)([0-9]+)["'][^>]*(?<!/)>(?!</)""")
_ERROR_TYPE = re.compile(rb""" t=["']e["']""")
_BARE_FORMULA = re.compile(
    rb"""(%bc r=["']\w+["'])(?![^>]*t=["']str["'])[^>]*>%bf\b[^>]*(?:/>|>[^<]*%bf>)"""
    rb"(?:%bv ?/>|%bv>%bv>)?(%bc>)" % (_TAG, _TAG, _END_TAG, _TAG, _TAG, _END_TAG, _END_TAG)
)
_SHARED_TEXT = re.compile(rb"%bsi[ />]" % _TAG)
_SHARED_TEXT_USE = re.compile(rb""" t=["']s["'][^>]*>\s*%bv>\s*([0-9]+)""" % _TAG)
_SCAN_BYTES = 2**22


def checked_copy(content: bytes, limits: Limits) -> bytes:
    """The workbook's XML, unpacked, within the limits, and with its errors as texts."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {m.filename: m for m in archive.infolist() if m.filename.endswith((".xml", ".rels"))}
    if not any(name.lower().endswith("workbook.xml") for name in members):
        raise Problem(
            "unsupported_file",
            "The file is a ZIP archive but not an .xlsx workbook. Unpack it, or save the table "
            "as .xlsx or CSV.",
        )
    size = sum(member.file_size for member in members.values())
    limits.enforce("max_body_bytes", size, "bytes in its workbook, once unpacked")

    def unpacked(name: str) -> bytes:
        # Reading no more than the stated size makes that size binding.
        with archive.open(members[name]) as part:
            return part.read(members[name].file_size)

    shared = b"".join(unpacked(name) for name in members if "sharedstrings" in name.lower())
    text_sizes = [len(text) for text in _SHARED_TEXT.split(shared)[1:]]
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for name in members:
            xml = unpacked(name)
            if b"sheetData" in xml:
                _enforce_limits(xml, text_sizes, limits)
                xml = _with_errors_as_text(xml)
            written.writestr(name, xml)
    return copy.getvalue()


def _enforce_limits(sheet: bytes, text_sizes: list[int], limits: Limits) -> None:
    letters: set[bytes] = set()
    last_row = text_bytes = start = 0
    while start < len(sheet):
        end = sheet.find(b"row>", start + _SCAN_BYTES) + 1 or len(sheet)
        if cells := _FILLED_CELL.findall(sheet, start, end):
            letters |= {column for column, _ in cells}
            last_row = max(last_row, *map(int, {row for _, row in cells}))
        uses = map(int, _SHARED_TEXT_USE.findall(sheet, start, end))
        text_bytes += sum(text_sizes[use] for use in uses)
        start = end
    last_column = max(map(_column_number, letters), default=0)
    limits.enforce(
        "max_cells", last_row * last_column, "cells up to the last filled one of a sheet"
    )
    limits.enforce("max_body_bytes", text_bytes, "bytes of text in a sheet")


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _with_errors_as_text(sheet: bytes) -> bytes:
    sheet = _ERROR_TYPE.sub(b' t="str"', sheet)
    if b"f>" not in sheet:
        return sheet
    return _BARE_FORMULA.sub(rb'\1 t="str"><v>%b</v>\2' % UNCALCULATED.encode(), sheet)
