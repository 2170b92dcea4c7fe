"""A digest of a body, to tell whether a repeated Idempotency-Key comes with the same one."""

import hashlib
import re
from collections.abc import Iterable

BOUNDARY = re.compile(r'\s*multipart/.*;\s*boundary=(?:"([^"]+)"|([^;\s]+))', re.IGNORECASE)


def fingerprint(content_type: str, chunks: Iterable[bytes]) -> str:
    """A multipart body's boundary is left out, since a client draws a new one for each try."""
    whole = hashlib.sha256()
    if not (boundary := BOUNDARY.match(content_type)):
        for chunk in chunks:
            whole.update(chunk)
        return whole.hexdigest()

    delimiter = f"--{boundary[1] or boundary[2]}".encode("latin-1")
    section, pending = hashlib.sha256(), b""
    for chunk in chunks:
        *ended, rest = (pending + chunk).split(delimiter)
        for text in ended:
            section.update(text)
            whole.update(section.digest())
            section = hashlib.sha256()
        # The next delimiter may begin in this chunk.
        settled, pending = rest[: -len(delimiter)], rest[-len(delimiter) :]
        section.update(settled)
    section.update(pending)
    whole.update(section.digest())
    return whole.hexdigest()
