"""The symmetric signatures of Standard Webhooks: https://www.standardwebhooks.com."""

import base64
import hmac
from collections.abc import Iterable

SECRET_PREFIX = "whsec_"
MIN_KEY_BYTES = 16


def parse_secret(secret: str) -> bytes:
    encoded = secret.removeprefix(SECRET_PREFIX)
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if not secret.startswith(SECRET_PREFIX) or len(key) < MIN_KEY_BYTES:
        raise ValueError(
            f"give {SECRET_PREFIX} and then at least {MIN_KEY_BYTES} random bytes in base64, "
            f'as from: echo "{SECRET_PREFIX}$(openssl rand -base64 32)"'
        )
    return key


def signed_headers(
    keys: Iterable[bytes], event_id: str, timestamp: int, body: bytes
) -> dict[str, str]:
    """With a signature by each key, so that a receiver may know any one of them."""
    content = f"{event_id}.{timestamp}.".encode() + body
    digests = (base64.b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
    return {
        "webhook-id": event_id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": " ".join(f"v1,{digest}" for digest in digests),
    }
