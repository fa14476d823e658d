"""Runs `tierfs emulate`."""

from __future__ import annotations

import subprocess
from pathlib import Path

from .util import BUILD, Failure, ask_tierfs, run

BYTES_PER_SECOND = 200e6
LATENCY_MS = 2
TIER_BYTES_PER_SECOND = 600e6
TIER_LATENCY_MS = 0.1


class SlowDirectory:
    """Shows `store` at `mountpoint` until closed."""

    def __init__(self, store: Path, mountpoint: Path, *options: object) -> None:
        self.path = mountpoint
        run(BUILD / "tierfs", "emulate", store, mountpoint, *options)

    @staticmethod
    def of_speed(
        store: Path, mountpoint: Path, bytes_per_second: float = BYTES_PER_SECOND, latency_ms: float = LATENCY_MS
    ) -> SlowDirectory:
        rate = f"{bytes_per_second / 1e6}MB/s"
        return SlowDirectory(store, mountpoint, "--bandwidth", rate, "--latency", f"{latency_ms}ms")

    def requests(self) -> int:
        return int(ask_tierfs("status", self.path)["requests"])

    def read_bytes(self) -> int:
        return int(ask_tierfs("status", self.path)["read_bytes"])

    def written_bytes(self) -> int:
        return int(ask_tierfs("status", self.path)["written_bytes"])

    def close(self) -> None:
        try:
            run(BUILD / "tierfs", "unmount", self.path)
        except Failure:  # A server that was killed may not have let go yet.
            subprocess.run(["fusermount3", "-u", "-z", "-q", self.path], check=False)
