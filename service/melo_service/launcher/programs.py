"""Which server program runs on a data folder.

Servers can't all read each other's files. The folder's own snapshot says what format it is in, and
each program is asked whether it opens that, so nothing is remembered that could go out of date.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from melo_service.launcher.embedded import EmbeddedServer, server_binary
from melo_service.logs import log
from melo_service.settings import StartupError

NAMES = ("valkey-server", "redis-server")
OLDEST_VERSION = 7
TRIAL_SECONDS = 5
# What follows the header in a snapshot of no keys: the end mark, and a checksum of "unchecked".
EMPTY_SNAPSHOT = b"\xff" + bytes(8)


class Unfit(Exception):
    """A program cannot serve the folder. The message goes on from its path."""


@dataclass(frozen=True)
class Snapshot:
    """The start of the file on which a folder's later changes build."""

    header: bytes
    kind: str
    version: str

    @property
    def writer(self) -> str:
        return f"{self.kind} {self.version}".strip()


@dataclass(frozen=True)
class Program:
    path: str
    description: str


def choose_program(folder: Path, named: str | None) -> Program:
    """The first candidate that can serve the folder, which is only read."""
    snapshot = _read_snapshot(folder)
    faults = []
    for path in [_locate(named)] if named else _candidates(snapshot):
        try:
            program = Program(path, _describe(path))
            _try_out(path, snapshot)
        except Unfit as fault:
            faults.append(f"{path} {fault}.")
        else:
            for passed_over in faults:
                log("redis_server_skipped", reason=passed_over)
            return program
    raise StartupError(_refusal(folder, snapshot, named, faults))


def installed_programs() -> list[str]:
    """Every server on the PATH. Links stay unresolved, as Redis acts on its own name."""
    found = (shutil.which(name, path=place) for name in NAMES for place in os.get_exec_path())
    by_target: dict[str, str] = {}
    for path in filter(None, found):
        by_target.setdefault(os.path.realpath(path), str(Path(path).absolute()))
    return list(by_target.values())


def _locate(named: str) -> str:
    if path := shutil.which(named):
        return str(Path(path).absolute())
    raise StartupError(f"MELO_REDIS_SERVER: there is no program {named} that can be run.")


def _candidates(snapshot: Snapshot | None) -> Iterator[str]:
    # Valkey reads an old Redis's files but rewrites them in its own format, which locks Redis out.
    # So the writer's kind comes first, and the bundled Valkey takes over no folder unasked.
    kind = snapshot.kind.lower() if snapshot else ""
    yield from sorted(installed_programs(), key=lambda path: kind not in Path(path).name)
    if (snapshot is None or snapshot.header.startswith(b"VALKEY")) and (path := server_binary()):
        yield str(path)


def _read_snapshot(folder: Path) -> Snapshot | None:
    """None if the folder is new, or holds only commands, which any server reads."""
    manifest = folder / "appendonlydir" / "appendonly.aof.manifest"
    try:
        if not manifest.exists():
            return None
        base = re.search(rb"^file (\S+\.rdb) .*type b", manifest.read_bytes(), re.MULTILINE)
        if base is None:
            return None
        file = manifest.parent / os.fsdecode(base[1])
        with file.open("rb") as stream:
            start = stream.read(128)
    except OSError as error:
        raise StartupError(f"Cannot read {error.filename}: {error.strerror}.") from None
    header = re.match(rb"REDIS\d{4}|VALKEY\d{3}", start)
    if header is None:
        raise StartupError(f"{file} is damaged. Restore the folder, or give another --data-dir.")
    version = re.search(rb"-ver.([\d.]+)", start, re.DOTALL)
    kind = "Valkey" if b"valkey" in start.lower() else "Redis"
    return Snapshot(header[0], kind, version[1].decode() if version else "")


def _describe(path: str) -> str:
    """Its kind and version, if it is a server and recent enough."""
    try:
        answer = subprocess.run(
            [path, "--version"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=TRIAL_SECONDS,
        )
    except OSError as error:
        raise Unfit(f"cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise Unfit("does not answer --version") from None
    version = re.search(rb"[Ss]erver v=((\d+)[\d.]*)", answer.stdout)
    if version is None:
        raise Unfit("does not give the version of a Redis or Valkey server")
    description = f"{'Redis' if b'Redis' in answer.stdout else 'Valkey'} {version[1].decode()}"
    if int(version[2]) < OLDEST_VERSION:
        raise Unfit(f"is {description}, and version {OLDEST_VERSION} or later is needed")
    return description


def _try_out(path: str, snapshot: Snapshot | None) -> None:
    """Start it in a scratch folder, on an empty snapshot of the same format."""
    with tempfile.TemporaryDirectory(prefix="melo-", dir="/tmp") as scratch:
        trial = EmbeddedServer(Path(scratch), Path(scratch, "redis.sock"))
        if snapshot:
            Path(scratch, "dump.rdb").write_bytes(snapshot.header + EMPTY_SNAPSHOT)
        with trial.log_file.open("ab") as output:
            process = subprocess.Popen(
                trial.command(path),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            deadline = time.monotonic() + TRIAL_SECONDS
            while not trial.answers():
                if process.poll() is not None or time.monotonic() > deadline:
                    words = trial.last_words() or "it gave no reason"
                    is_format = re.search("RDB format|Wrong signature", words)
                    raise Unfit("cannot read it" if is_format else f"does not start: {words}")
                time.sleep(0.005)
        finally:
            # The whole group, as the program may be a script around the server.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _refusal(folder: Path, snapshot: Snapshot | None, named: str | None, faults: list[str]) -> str:
    if named:
        cause = f"MELO_REDIS_SERVER: {faults[0]} Unset it, or name another."
    else:
        cause = " ".join([*faults, "No server that can serve the folder is installed."])
    if snapshot is None:
        return f"{cause} Install Redis 7 or later, or Valkey, or set MELO_REDIS_URL."
    return (
        f"The data folder {folder.parent} was written by {snapshot.writer}. {cause} "
        f"Nothing was changed. It needs {snapshot.writer} or later, on the PATH or named in "
        "MELO_REDIS_SERVER. To start with no jobs, give another --data-dir."
    )
