"""A private Redis on loopback, which keeps nothing on disk."""

from __future__ import annotations

import csv
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .util import Failure, run, wait_until

HOST = "127.0.0.1"
KEYS = 10_000


@dataclass(frozen=True)
class Redis:
    port: int

    def _run(self, program: str, *words: object) -> str:
        return run(program, "-h", HOST, "-p", self.port, *words)

    def fill(self, value_bytes: int) -> None:
        """Sets every key that redis-benchmark's GET asks for."""
        value = f"string.rep('x', {value_bytes})"
        script = f"for i = 0, {KEYS - 1} do redis.call('SET', string.format('key:%012d', i), {value}) end"
        self._run("redis-cli", "EVAL", script, 0)

    def rate(self, command: str, batch: int, count: int) -> float:
        """Requests a second from one client that keeps `batch` of them in flight."""
        report = self._run("redis-benchmark", "-c", 1, "-P", batch, "-r", KEYS, "-n", count, "-t", command, "--csv")
        if "keyspace_misses:0" not in self._run("redis-cli", "INFO", "stats").split():
            raise Failure("Redis was asked for keys that it did not have")
        for fields in csv.reader(report.splitlines()):
            if fields[:1] == [command]:
                return float(fields[1])
        raise Failure(f"redis-benchmark printed {report!r} and no rate for {command}")


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def redis_server() -> Iterator[Redis]:
    with tempfile.TemporaryDirectory(prefix="tierfs-bench-") as home:
        port, log = _free_port(), Path(home) / "log"
        log.touch()
        command = ["redis-server", "--bind", HOST, "--port", str(port), "--save", "", "--appendonly", "no"]
        with subprocess.Popen([*command, "--dir", home, "--logfile", str(log)], stdin=subprocess.DEVNULL) as server:
            try:
                # The log tells that the port is ours. A connection that succeeds would not.
                wait_until(lambda: server.poll() is not None or "Ready to accept" in log.read_text(), "Redis to start")
                if server.returncode is not None:
                    raise Failure(f"redis-server ended with status {server.returncode}: {log.read_text().strip()}")
                yield Redis(port)
            finally:
                server.kill()
