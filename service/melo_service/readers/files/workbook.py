"""Excel workbooks (.xlsx)."""

import io
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from melo_engine.common import quote, quote_all
from melo_engine.data import Table
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.files.faults import reading_as
from melo_service.readers.files.grid import table_from_rows
from melo_service.readers.files.layout import is_filled, is_value
from melo_service.readers.files.workbook_parts import checked_copy
from melo_service.schemas.reading import ReadOptions


def read_workbook(content: bytes, limits: Limits, reading: ReadOptions) -> Table:
    with reading_as("an Excel workbook"):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(checked_copy(content, limits)))
        sheet = _only_sheet(workbook) if reading.sheet is None else _sheet(workbook, reading.sheet)
        # The rows start at the sheet's first, whether or not that is empty.
        rows = sheet.iter_rows() if sheet.start else iter([])
    return table_from_rows(enumerate(rows, 1), limits, reading)


def _visible_sheets(workbook: CalamineWorkbook) -> list[str]:
    return [
        sheet.name
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]


def _only_sheet(workbook: CalamineWorkbook) -> CalamineSheet:
    """The one sheet with a table; others may hold notes."""
    first = None
    tables = []
    for sheet in map(workbook.get_sheet_by_name, _visible_sheets(workbook)):
        if sheet.start and _has_values(sheet):
            first = first or sheet
            tables.append(sheet.name)
    if first is None:
        raise Problem(
            "no_data",
            "No visible sheet of the workbook has rows of numbers. Send one with data, or set "
            "reading.sheet.",
        )
    if len(tables) > 1:
        raise Problem(
            "ambiguous_sheet",
            f"The workbook has several sheets with data: {quote_all(tables)}. "
            "Set reading.sheet to the name of the one to read.",
        )
    return first


def _has_values(sheet: CalamineSheet) -> bool:
    rows_with_values = (
        row for row in sheet.iter_rows() if any(map(is_value, filter(is_filled, row)))
    )
    return len(list(islice(rows_with_values, 2))) == 2


def _sheet(workbook: CalamineWorkbook, wanted: str | int) -> CalamineSheet:
    names = workbook.sheet_names
    if isinstance(wanted, int):
        matches = _visible_sheets(workbook)[wanted - 1 : wanted]
    elif wanted in names:
        matches = [wanted]
    else:
        matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(matches) != 1:
        raise Problem(
            "unknown_sheet",
            f"The workbook has no sheet {quote(wanted)}. "
            f"Set reading.sheet to one of {quote_all(names, 20)}.",
        )
    return workbook.get_sheet_by_name(matches[0])
