"""Text in any encoding to UTF-8."""

import codecs
import re

from melo_engine.common import quote
from melo_service.problems import Problem

# UTF-32's little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Python has these among its codecs, but no file is saved in them.
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # unassigned in Windows-1252
    rb"|[\xc0-\xff]{4}"  # a word in another alphabet
    rb"|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}"  # lines in UTF-8 among the others
    rb"|(?<=[a-z])[\x81-\x84\x86-\x90\x9f\xa1\xa3-\xa5\xb1\xb3\xb9\xbe\xbf](?=[a-z])"  # mid-word
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_REMEDY = 'Set reading.encoding, such as "cp1252", "cp1250" or "shift_jis", or save it as UTF-8.'


def as_utf8(content: bytes, stated: str | None) -> bytes:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, None) or (stated and known_encoding(stated)) or _wide_encoding(content)
    if encoding:
        content = _recoded(content, encoding)
    if len(_CONTROL.findall(content, 0, 4096)) > min(20, len(content) // 10):
        raise Problem(
            "unsupported_file", "The file is not CSV, TSV, .xlsx, Parquet or Stata. Save it as one."
        )
    if b"\0" in content:
        line = _line_at(content, content.index(0))
        raise Problem("malformed_file", f"Line {line} has a zero byte. Remove it, or export again.")
    if not encoding and not content.isascii():
        content = _from_unmarked(content)
    # DOS programs end a file with Ctrl-Z.
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def known_encoding(stated: str) -> str:
    try:
        name = codecs.lookup(stated).name
        if name not in _NOT_FOR_FILES and "a".encode(name):
            return name
    except (LookupError, ValueError):
        pass
    raise Problem("unknown_encoding", f"{quote(stated)} is not a known encoding. {_REMEDY}")


def _line_at(content: bytes, offset: int) -> int:
    return 1 + (content.count(b"\n", 0, offset) or content.count(b"\r", 0, offset))


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a mark: digits and separators make every other byte zero."""
    even, odd = content[:4096:2], content[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _recoded(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeError as error:
        place = f" at byte {error.start + 1:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise Problem(
            "unknown_encoding", f"The file is not valid {encoding}{place}. {_REMEDY}"
        ) from None


def _from_unmarked(content: bytes) -> bytes:
    """UTF-8, or else Windows-1252 where that gives Western words. Digits are alike in both."""
    try:
        content.decode()
    except UnicodeDecodeError:
        if odd := _NOT_WESTERN.search(content):
            line = _line_at(content, odd.start())
            raise Problem(
                "unknown_encoding",
                f"The file is not UTF-8, and line {line} does not read as Windows-1252 "
                f"either. {_REMEDY}",
            ) from None
        return _recoded(content, "cp1252")
    return content
