"""How the service runs. Each field is set by the variable MELO_<FIELD>."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    field_validator,
)
from pydantic_settings import NoDecode

from melo_service.limits import Limits

GIB = 2**30


class StartupError(Exception):
    """A command cannot start; the message says what to change."""


class Settings(Limits):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    root_path: str = ""
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    data_dir: Path = Path(".melo")
    workers: PositiveInt = min(os.cpu_count() or 1, 4)
    redis_url: str | None = Field(default=None, repr=False)
    redis_server: str | None = None
    redis_memory_bytes: PositiveInt = 2 * GIB

    api_keys: Annotated[tuple[str, ...], NoDecode] = Field(default=(), repr=False)
    allow_unauthenticated: bool = False
    rate_limit_per_minute: PositiveInt = 3_000

    max_queued_jobs: PositiveInt = 10_000
    max_attempts: PositiveInt = 3
    job_timeout_seconds: PositiveFloat = 1_800
    job_memory_bytes: PositiveInt = 4 * GIB
    job_retention_seconds: PositiveFloat = 86_400
    lease_seconds: float = Field(default=10, ge=1)
    drain_seconds: NonNegativeFloat = 20

    intake_processes: PositiveInt = 2
    intake_memory_bytes: PositiveInt = 4 * GIB
    intake_timeout_seconds: PositiveFloat = 300
    max_spooled_bytes: PositiveInt = 2 * GIB
    max_open_bodies: PositiveInt = 1_000
    read_timeout_seconds: PositiveFloat = 30

    log_level: Literal["info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys = [key.strip() for key in value.split(",") if key.strip()]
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
        origins = [part.strip().rstrip("/").lower() for part in value.split(",") if part.strip()]
        if not all(re.fullmatch(r"\*|https?://[a-z0-9.:\[\]_-]+", origin) for origin in origins):
            raise ValueError("give origins such as https://app.example.com, separated by commas")
        return origins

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
