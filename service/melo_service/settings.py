"""How the service runs. Each field is set by the variable MELO_<FIELD>."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import NoDecode

from melo_service.limits import Limits
from melo_service.webhooks.signatures import parse_secret
from melo_service.webhooks.urls import BadUrl, parse_prefix

GIB = 2**30


class StartupError(Exception):
    """A command cannot start; the message says what to change."""


class Settings(Limits):
    host: str = "127.0.0.1"
    """The address on which the API listens."""
    port: int = Field(default=8000, ge=0, le=65535)
    """The port on which the API listens."""
    root_path: str = ""
    """The prefix under which a proxy serves the API, such as `/melo`."""
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    """The origins whose web pages may call the API, separated by commas. `*` allows any."""
    data_dir: Path = Path(".melo")
    """The folder in which the embedded server keeps the jobs."""
    workers: PositiveInt = min(os.cpu_count() or 1, 4)
    """How many jobs of any length one worker runs at once. It runs one short job besides."""
    short_job_seconds: NonNegativeFloat = 0.5
    """A job whose estimated work is below this is short, and never waits for a long one. With 0,
    no job is short and a worker has no extra process. Give every API and worker the same value."""
    redis_url: str | None = Field(default=None, repr=False)
    """The URL of your own Redis, or of its sentinels. Without it, `melo serve` starts an embedded
    server."""
    redis_server: str | None = None
    """The program to run as the embedded server. By default it is found on the `PATH`, or else the
    bundled one is used."""
    redis_memory_bytes: PositiveInt = 2 * GIB
    """The embedded server's `maxmemory`."""
    redis_min_replicas: NonNegativeInt = 0
    """How many replicas of Redis must have a job before it is accepted. Set it on the API."""

    api_keys: Annotated[tuple[str, ...], NoDecode] = Field(default=(), repr=False)
    """The keys that callers may send, separated by commas."""
    allow_unauthenticated: bool = False
    """Lets the API listen beyond the loopback address although it has no keys."""
    rate_limit_per_minute: PositiveInt = 3_000
    """How many requests one key may send in a minute of the clock. Further ones get 429
    `rate_limited`. Several APIs pool their counts four times a second."""

    max_queued_jobs: PositiveInt = 10_000
    """How many jobs may wait for a worker. Further ones get 503 `queue_full`, and so do those of a
    key that is past its share."""
    max_attempts: PositiveInt = 3
    """How many times a job is started if its process keeps dying."""
    job_timeout_seconds: PositiveFloat = 1_800
    """How long one attempt at a job may take before the job fails with `time_limit_exceeded`."""
    job_memory_bytes: PositiveInt = 4 * GIB
    """How much memory a job may take before it fails with `memory_limit_exceeded`."""
    job_retention_seconds: PositiveFloat = 86_400
    """How long a job, with its request, result and idempotency key, is kept after it ends. Set it
    on the API."""
    lease_seconds: float = Field(default=10, ge=1)
    """How long a silent worker keeps its job. Give every worker the same value."""
    drain_seconds: NonNegativeFloat = 20
    """How long requests and jobs are given to end after SIGTERM."""

    webhook_urls: Annotated[tuple[str, ...], NoDecode] = Field(default=(), repr=False)
    """The prefixes under which a `callback_url` may lie, separated by commas. Without any, webhooks
    are off. Give every API the same list."""
    webhook_secret: Annotated[tuple[str, ...], NoDecode] = Field(default=(), repr=False)
    """The secret that signs webhooks: `whsec_` and then base64. While you replace it, give both,
    separated by a comma."""
    webhook_timeout_seconds: PositiveFloat = 15
    """How long one attempt at a webhook may take, from connecting to the answer's headers."""
    webhook_attempts: PositiveInt = 14
    """How many times a webhook is tried before it is given up. The default spans about a day."""

    intake_processes: PositiveInt = 2
    """How many large bodies one API reads at once, each in an intake process. One more process
    is kept for small ones or, where there are several keys, for a key that holds none."""
    intake_memory_bytes: PositiveInt = 4 * GIB
    """How much memory an intake process may take before the request gets 422
    `memory_limit_exceeded`."""
    intake_timeout_seconds: PositiveFloat = 300
    """How long an intake process may take before the request gets 422 `time_limit_exceeded`."""
    max_spooled_bytes: PositiveInt = 2 * GIB
    """The total size of the bodies over 1 MiB and the computed answers over 256 KiB, which wait in
    `TMPDIR`. Further ones get 503 `busy`. Each key is sure of a share."""
    max_open_bodies: PositiveInt = 1_000
    """How many bodies and such answers one API holds at once. Further ones get 503 `busy`. Each key
    is sure of a share."""
    read_timeout_seconds: PositiveFloat = 30
    """How long the API waits for a request's headers before it closes the connection, and for each
    piece of the body before it answers 408 `body_timeout`."""
    write_timeout_seconds: PositiveFloat = 30
    """How long a client may read nothing of its answer before the API closes the connection."""

    log_level: Literal["info", "warning", "error"] = "info"
    """The least severe records that are logged: `info`, `warning` or `error`."""
    log_format: Literal["auto", "json", "text"] = "auto"
    """`json` or `text`. With `auto`, a terminal gets text and anything else gets JSON."""

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys = _items(value)
        # A list that turns out to be empty must not open the service to all.
        if not keys or not all(re.fullmatch(r"[!-~]+", key) for key in keys):
            raise ValueError("give keys of visible ASCII characters, separated by commas")
        return keys

    @field_validator("root_path")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not re.fullmatch(r"(/(?!\.+(/|$))[\w.~-]+)*", prefix, re.ASCII):
            raise ValueError("give a path such as /melo, of letters, digits and . _ ~ -")
        return prefix

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        origins = [origin.rstrip("/").lower() for origin in _items(value)]
        if not all(re.fullmatch(r"\*|https?://[a-z0-9.:\[\]_-]+", origin) for origin in origins):
            raise ValueError("give origins such as https://app.example.com, separated by commas")
        return origins

    @field_validator("webhook_urls", "webhook_secret", mode="before")
    @classmethod
    def _split_list(cls, value: Any) -> Any:
        return _items(value) if isinstance(value, str) else value

    @field_validator("webhook_urls")
    @classmethod
    def _check_webhook_urls(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        for number, prefix in enumerate(prefixes, 1):
            try:
                parse_prefix(prefix)
            except BadUrl as fault:
                raise ValueError(f"prefix {number} {fault}") from None
        return prefixes

    @field_validator("webhook_secret")
    @classmethod
    def _check_secrets(cls, secrets: tuple[str, ...], others: ValidationInfo) -> tuple[str, ...]:
        # Webhooks are never sent unsigned, so with prefixes a missing secret is a bad one.
        for secret in secrets or ([""] if others.data.get("webhook_urls") else []):
            parse_secret(secret)
        return secrets

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None:
            # Imported here, so that a command without Redis does not load its library.
            from melo_service.jobs.address import parse_address

            parse_address(url)
        return url

    def required_redis_url(self) -> str:
        if self.redis_url is None:
            raise StartupError(
                "Set MELO_REDIS_URL, such as redis://localhost:6379/0, "
                "or use `melo serve`, which brings its own server."
            )
        return self.redis_url


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def load_settings(**overrides: Any) -> Settings:
    """The environment's settings, under those overrides that are not None."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        # The values stay out of the message: they may be keys or passwords.
        faults = (
            f"MELO_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors()
        )
        raise StartupError("; ".join(faults)) from None


def unknown_variables() -> list[str]:
    """The MELO_* variables that are no setting, and so are probably misspelt."""
    known = {f"MELO_{name.upper()}" for name in Settings.model_fields}
    return sorted(name for name in os.environ if name.startswith("MELO_") and name not in known)
