"""API keys, and each key's rate limit."""

import asyncio
import contextlib
import hashlib
import hmac
import time
from collections import Counter

from redis.asyncio import Redis

from melo_service.jobs.store import promptly
from melo_service.problems import Problem
from melo_service.settings import Settings

NO_OWNER = ""
SHARE_INTERVAL_SECONDS = 0.25


class Access:
    """Requests are counted here and pooled through Redis in the background.

    So several APIs share one limit, yet no request waits for Redis or fails with it.
    """

    def __init__(self, settings: Settings) -> None:
        self._digests = [hashlib.sha256(key.encode()).digest() for key in settings.api_keys]
        self._limit = settings.rate_limit_per_minute
        self._minute = 0
        self._pooled: Counter[str] = Counter()
        self._unpooled: Counter[str] = Counter()

    def admit(self, authorization: bytes) -> str:
        """The owner that the header's key stands for; raises a 401 or 429 problem."""
        if not self._digests:
            return NO_OWNER
        scheme, _, key = authorization.partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        matches = sum(hmac.compare_digest(digest, known) for known in self._digests)
        if scheme.lower() != b"bearer" or not matches:
            raise Problem(
                "unauthorized",
                "Send a valid API key in the header `Authorization: Bearer KEY`.",
                401,
                {"WWW-Authenticate": "Bearer"},
            )
        owner = digest.hex()
        self._count(owner, "This key has made its")
        return owner

    def admit_link(self, owner: str) -> None:
        """Links are counted apart, so that those who hold them cannot use up the key's requests."""
        if self._digests:
            self._count(f"links:{owner}", "The links to this key's reports have had their")

    def _count(self, counter: str, subject: str) -> None:
        seconds_left = self._turn_minute()
        if self._pooled[counter] + self._unpooled[counter] >= self._limit:
            raise Problem(
                "rate_limited",
                f"{subject} {self._limit:,} requests for this minute. Wait "
                f"{seconds_left} s, or have the operator raise MELO_RATE_LIMIT_PER_MINUTE.",
                429,
                {"Retry-After": str(seconds_left)},
            )
        self._unpooled[counter] += 1

    async def share_counts(self, redis: Redis) -> None:
        """Pool the counts with the other APIs', until cancelled."""
        while self._digests:
            await asyncio.sleep(SHARE_INTERVAL_SECONDS)
            with contextlib.suppress(Problem):
                await self._share_once(redis)

    async def _share_once(self, redis: Redis) -> None:
        self._turn_minute()
        minute, sent = self._minute, self._unpooled.copy()
        key = f"melo:requests:{minute}"
        batch = redis.pipeline()
        for owner, count in sent.items():
            batch.hincrby(key, owner, count)
        if sent:
            batch.expire(key, 120)
        batch.hgetall(key)
        totals = (await promptly(batch.execute()))[-1]
        if minute == self._minute:
            self._unpooled -= sent
            self._pooled = Counter({owner.decode(): int(n) for owner, n in totals.items()})

    def _turn_minute(self) -> int:
        """Start afresh if a new minute has begun; the seconds until the next."""
        minute, second = divmod(int(time.time()), 60)
        if minute != self._minute:
            self._minute, self._pooled, self._unpooled = minute, Counter(), Counter()
        return 60 - second
