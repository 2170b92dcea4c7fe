"""Differences between texts that a reader cannot see, or that only a keyboard made."""

import unicodedata

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u2060"))
_PLAIN = _FULL_WIDTH | _INVISIBLE


def plain_text(text: str) -> str:
    """Trimmed, with single spaces, composed accents, and no full-width or invisible signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    return " ".join(text.split())
