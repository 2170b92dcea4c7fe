"""The request that a `callback_url` gets, as OpenAPI describes it."""

from typing import Any

HEADERS = {
    "webhook-id": "The event's id, which is the same on every attempt. Use it to drop repeats.",
    "webhook-timestamp": "The time of this attempt, in seconds since 1970.",
    "webhook-signature": "`v1,` and an HMAC-SHA256 in base64, for each of the service's secrets, "
    "separated by spaces.",
}


def describe_webhooks(event_content: dict[str, Any]) -> dict[str, Any]:
    parameters = [
        {"name": name, "in": "header", "required": True, "description": text}
        | {"schema": {"type": "string"}}
        for name, text in HEADERS.items()
    ]
    operation = {
        "operationId": "job_ended",
        "tags": ["Jobs"],
        "summary": "A job has ended",
        "description": "Sent at least once to the job's `callback_url`, and signed as "
        "[Standard Webhooks](https://www.standardwebhooks.com) specifies.",
        "security": [],
        "parameters": parameters,
        "requestBody": {"required": True, "content": {"application/json": event_content}},
        "responses": {
            "2XX": {"description": "The event is delivered."},
            "default": {"description": "It will be sent again. A redirect is not followed."},
        },
    }
    return {"jobEnded": {"post": operation}}
