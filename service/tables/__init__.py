"""JSON and files to named columns. The file readers, in `files`, are imported only on demand."""

from service.tables.dates import Timeline
from service.tables.json_shapes import table_from_json
from service.tables.json_text import parse_json
from service.tables.labels import Labels
from service.tables.spelling import plain_text
from service.tables.table import Table

__all__ = ["Labels", "Table", "Timeline", "parse_json", "plain_text", "table_from_json"]
