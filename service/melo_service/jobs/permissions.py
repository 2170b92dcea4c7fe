"""What the Redis user must be allowed. Each command has the arguments that its check needs."""

from melo_service.jobs.faults import MissingPermissionsError

NEEDED = (
    *("GET melo:key", "SET melo:key 0", "UNLINK melo:key", "RENAME melo:key melo:key"),
    *("EXPIRE melo:key 0", "PEXPIREAT melo:key 0", "PERSIST melo:key"),
    *("HGET melo:key 0", "HGETALL melo:key", "HSET melo:key 0 0", "HDEL melo:key 0"),
    *("HINCRBY melo:key 0 0", "LINDEX melo:key 0", "LLEN melo:key"),
    *("LPUSH melo:key 0", "RPUSH melo:key 0", "BRPOP melo:key 0"),
    *("ZADD melo:key 0 0", "ZCARD melo:key", "ZCOUNT melo:key 0 0", "ZREM melo:key 0"),
    *("ZRANGEBYSCORE melo:key 0 0", "ZREMRANGEBYSCORE melo:key 0 0"),
    *("HMGET melo:key 0", "ZREVRANGEBYSCORE melo:key 0 0"),
    *("MULTI", "EXEC", "PING", "TIME"),
)

LOST_WITHOUT = {
    "INFO memory": (
        "Without INFO, new jobs are refused only once Redis is full, so results can take it past "
        "maxmemory; and appendonly and maxmemory-policy go unchecked. Allow +info."
    ),
    **dict.fromkeys(
        ("PUBLISH melo:ended 0", "SUBSCRIBE melo:ended"),
        "Without the channel melo:ended, an answer to ?wait comes up to half a second late. "
        "Allow &melo:ended +publish +subscribe.",
    ),
}


def require(denied: list[bytes]) -> None:
    """Raise if the `denied` script found any of NEEDED."""
    if denied:
        raise MissingPermissionsError([command.decode().split()[0] for command in denied])
