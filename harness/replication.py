"""Redis servers on loopback, and pairs of them that fail over."""

import contextlib
import select
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from redis import Redis, RedisError, ResponseError

from harness.processes import Program, free_port, wait_until

HOST = "127.0.0.1"
ASK_FOR_PRIMARY = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "jobs")


class Server(Program):
    """Answers once it is made. `admin` is its default user, who may do anything."""

    def __init__(
        self, program: str, folder: Path, settings: Sequence[str] = (), *, port: int | None = None
    ) -> None:
        self.port = port or free_port()
        folder = folder / str(self.port)
        folder.mkdir(parents=True, exist_ok=True)
        lines = [f"bind {HOST}", f"port {self.port}", f'dir "{folder}"', *settings]
        (folder / "redis.conf").write_text("\n".join(lines))
        is_sentinel = any(line.startswith("sentinel ") for line in settings)
        mode = ["--sentinel"] if is_sentinel else ["--save", "", "--repl-diskless-sync-delay", "0"]
        super().__init__([program, folder / "redis.conf", *mode], folder / "server.log")
        self.admin: Any = Redis.from_url(f"redis://{HOST}:{self.port}", protocol=2)
        try:
            wait_until(self._answers, 10)
        except BaseException:
            self.kill()
            raise

    def _answers(self) -> bool:
        try:
            return bool(self.admin.ping())
        except RedisError:
            return False


class Forwarder:
    """Stands for a name that moves: new connections go to `target`, and old ones stay put."""

    def __init__(self, target: int) -> None:
        self.target = target
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        with self._listener, contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=[client], daemon=True).start()

    def _relay(self, client: socket.socket) -> None:
        with (
            client,
            contextlib.suppress(OSError),
            socket.create_connection((HOST, self.target)) as server,
        ):
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for source in select.select([client, server], [], [])[0]:
                    if not (data := source.recv(2**16)):
                        return
                    (server if source is client else client).sendall(data)


class Pair(contextlib.AbstractContextManager["Pair"]):
    """A primary and its replica. Unless it says otherwise, a failover loses no write."""

    url: str

    def __init__(self, program: str, folder: Path, settings: Sequence[str] = ()) -> None:
        self._program, self._folder, self._settings = program, folder, settings
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with self._cleanup:
            self.primary = self._start(self._settings)
            self._start_replica()
            self._publish()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def fail_over(self) -> None:
        raise NotImplementedError

    def _publish(self) -> None:
        """Set `url`, and start what it leads to."""
        raise NotImplementedError

    def _start(self, settings: Sequence[str], port: int | None = None) -> Server:
        return self._cleanup.enter_context(Server(self._program, self._folder, settings, port=port))

    def _start_replica(self, port: int | None = None) -> None:
        self.replica = self._start([*self._settings, f"replicaof {HOST} {self.primary.port}"], port)
        wait_until(lambda: self.replica.admin.info()["master_link_status"] == "up")

    def _stop_writes(self) -> None:
        # A new replica can wait a second for its stream; a sentinel takes such a pause for death.
        self.primary.admin.publish("nudge", "")
        self._catch_up()
        self.primary.admin.client_pause(60_000, all=False)
        self._catch_up()

    def _catch_up(self) -> None:
        written = self.primary.admin.info()["master_repl_offset"]
        wait_until(lambda: self.replica.admin.info()["slave_repl_offset"] >= written)


class NamedPair(Pair):
    """Behind one address, as a managed service is. The old primary keeps its connections."""

    def _publish(self) -> None:
        self._name = Forwarder(self.primary.port)
        self._cleanup.callback(self._name.close)
        self.url = f"redis://{HOST}:{self._name.port}"

    def promote(self) -> None:
        """Move the name to the replica, and leave the old primary silent to writers."""
        self._stop_writes()
        self.replica.admin.replicaof("NO", "ONE")
        self.primary, self.replica = self.replica, self.primary
        self._name.target = self.primary.port

    def fail_over(self) -> None:
        self.promote()
        self.replica.admin.replicaof(HOST, str(self.primary.port))
        self.replica.admin.client_unpause()
        wait_until(lambda: self.replica.admin.info()["master_link_status"] == "up")


class WatchedPair(Pair):
    """Under a sentinel, which finds the primary killed. That returns as the replica."""

    def _publish(self) -> None:
        self.sentinel = self._start(
            [
                f"sentinel monitor jobs {HOST} {self.primary.port} 1",
                f"sentinel known-replica jobs {HOST} {self.replica.port}",
                # At its ping period of a second, it now and then replaces a live primary.
                "sentinel down-after-milliseconds jobs 2000",
                "sentinel failover-timeout jobs 3000",
            ]
        )
        self.url = f"redis+sentinel://{HOST}:{self.sentinel.port}/jobs"

    def fail_over(self) -> None:
        self._stop_writes()
        self.primary.kill()
        old, self.primary = self.primary, self.replica
        wait_until(lambda: self.sentinel.admin.sentinel_master("jobs")["port"] == self.primary.port)
        self._start_replica(old.port)


class WatchedTrio(WatchedPair):
    """With a second replica, `spare`, which the sentinel never promotes."""

    def _publish(self) -> None:
        follows = [f"replicaof {HOST} {self.primary.port}", "replica-priority 0"]
        self.spare = self._start([*self._settings, *follows])
        wait_until(lambda: self.spare.admin.info()["master_link_status"] == "up")
        super()._publish()

    @contextlib.contextmanager
    def slow_spare(self) -> Iterator[None]:
        """Meanwhile the spare runs only in short bursts, and so acknowledges writes late."""
        is_over = threading.Event()

        def throttle() -> None:
            while not is_over.wait(0.02):
                self.spare.process.suspend()
                time.sleep(0.3)
                self.spare.process.resume()

        thread = threading.Thread(target=throttle, daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()

    def fail_over(self) -> None:
        """As an operator plans it: the old primary lives, and takes writes until it is told."""

        def has_begun() -> bool:
            # The sentinel refuses until it has heard enough of the replica.
            with contextlib.suppress(ResponseError):
                return bool(self.sentinel.admin.execute_command("SENTINEL", "FAILOVER", "jobs"))
            return False

        def named_port() -> int:
            return int(self.sentinel.admin.execute_command(*ASK_FOR_PRIMARY)[1])

        wait_until(has_begun)
        self.primary, self.replica = self.replica, self.primary
        wait_until(lambda: named_port() == self.primary.port)
