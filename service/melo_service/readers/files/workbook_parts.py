"""What must be done to a workbook's XML before calamine reads it.

calamine holds a sheet as a full rectangle, with a copy of a shared text in every cell that has
it, so a small file can ask for any amount of memory. It also reads an error, and a formula that
was never calculated, as an empty cell or as the 0 that its writer left in place of a value.
"""

import io
import re
import zipfile

from melo_engine.data import UNCALCULATED
from melo_service.limits import Limits
from melo_service.problems import Problem

_TAG = rb"<(?:\w+:)?"
_END_TAG = rb"</(?:\w+:)?"
_FILLED_CELL = re.compile(rb""" r=["']([A-Za-z]+)([0-9]+)["'][^>]*(?<!/)>(?!</)""")
_ERROR_TYPE = re.compile(rb""" t=["']e["']""")
_FORMULA = re.compile(rb"f(?:>| t=|/>)")
_FORMULA_CELL = re.compile(
    rb"(?P<tag>%bc)(?P<attributes> [^<>]*)(?<!/)>\s*%bf\b[^<>]*(?:/>|>[^<]*%bf>)\s*"
    rb"(?P<stored>%bv ?/>|%bv>(?P<value>[^<]*)%bv>)?\s*(?P<end>%bc>)"
    % (_TAG, _TAG, _END_TAG, _TAG, _TAG, _END_TAG, _END_TAG)
)
_TYPE = re.compile(rb""" t=["'](\w+)["']""")
# A spreadsheet drops these marks when it saves what it has calculated.
_AWAITS_CALCULATION = re.compile(
    rb"""fullCalcOnLoad=["'](?:1|true)|calc(?:OnSave|Completed)=["'](?:0|false)"""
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

    def decompressed(name: str) -> bytes:
        # Reading no more than the stated size makes that size binding.
        with archive.open(members[name]) as part:
            return part.read(members[name].file_size)

    shared = b"".join(decompressed(name) for name in members if "sharedstrings" in name.lower())
    text_sizes = [len(text) for text in _SHARED_TEXT.split(shared)[1:]]
    book = b"".join(decompressed(name) for name in members if name.lower().endswith("workbook.xml"))
    awaits_calculation = bool(_AWAITS_CALCULATION.search(book))
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for name in members:
            xml = decompressed(name)
            if b"sheetData" in xml:
                _enforce_limits(xml, text_sizes, limits)
                xml = _with_errors_as_text(xml, awaits_calculation)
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


def _with_errors_as_text(sheet: bytes, awaits_calculation: bool) -> bytes:
    sheet = _ERROR_TYPE.sub(b' t="str"', sheet)
    if not _FORMULA.search(sheet):
        return sheet
    awaits_calculation |= b"sheetCalcPr" in sheet and bool(_AWAITS_CALCULATION.search(sheet))

    def marked(cell: re.Match[bytes]) -> bytes:
        value = (cell["value"] or b"").strip()
        if awaits_calculation:
            is_calculated = value not in (b"", b"0", b"0.0")
        else:
            # A formula may well give an empty text.
            is_text = b"str" in _TYPE.findall(cell["attributes"])
            is_calculated = bool(value or (cell["stored"] and is_text))
        if is_calculated:
            return cell[0]
        start = cell["tag"] + _TYPE.sub(b"", cell["attributes"])
        return b'%b t="str"><v>%b</v>%b' % (start, UNCALCULATED.encode(), cell["end"])

    return _FORMULA_CELL.sub(marked, sheet)
