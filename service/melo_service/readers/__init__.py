"""JSON and files to the engine's table. The file readers, in `files`, are imported on demand."""

from melo_service.readers.json_shapes import table_from_json
from melo_service.readers.json_text import parse_json

__all__ = ["parse_json", "table_from_json"]
