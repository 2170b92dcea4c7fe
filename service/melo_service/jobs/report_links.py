"""The token in a job's `report_url`. It is part of the record, and so ends with the job."""

import hmac
import secrets
from collections.abc import Mapping

TOKEN_BYTES = 16


def new_report_token() -> str:
    return secrets.token_hex(TOKEN_BYTES)


def report_token(fields: Mapping[str, str]) -> str:
    if token := fields.get("report_token"):
        return token
    # Formats 1 and 2 stored none. The log never has the owner, which is the digest of a key, and
    # the report never has the request's id, so a link gives no way to test guesses at the key.
    secret = f"{fields['owner']}:{fields['request_id']}".encode()
    return hmac.digest(secret, fields["id"].encode(), "sha256")[:TOKEN_BYTES].hex()
