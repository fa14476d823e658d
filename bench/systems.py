"""The systems that are compared. Each is set up afresh for each measurement."""

from __future__ import annotations

import os
import random
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from .glusterfs import GlusterClient
from .jobs import drop_page_cache
from .mpi import launcher
from .slow_directory import TIER_BYTES_PER_SECOND, TIER_LATENCY_MS, SlowDirectory
from .util import BUILD, MIB, Failure, ask_tierfs, folder, let_files_age, run, wait_until

PARALLEL_COPIES = 32  # For the systems that leave this choice to the user.


@dataclass(frozen=True)
class Setup:
    """What a measurement asks of a system. Only tierfs bounds its tiers; the others keep all in RAM."""

    ram: str = "2G"
    disk: str | None = None
    hold: bool = False  # Nothing is to land until the drain.
    slow: bool = True  # Otherwise the backing directory is tmpfs.
    local: bool = False  # The backing directory is a folder on the local disk, and nothing slows it.
    glusterfs: bool = False  # The backing directory is on GlusterFS, and the store is another client's view of it.
    ram_keys: str = ""  # More keys of the RAM tier, in TOML.
    slow_disk: bool = False  # The disk tier is a slow directory too, since a disk's page cache is as fast as RAM.
    ranks: int = 1  # Each stands for a node, and has tiers of the sizes above.
    tcp: bool = False  # Otherwise the ranks talk through shared memory.


class System:
    """Jobs work in `path`, and after a drain their files are in `store`."""

    name: str

    def __init__(self, setup: Setup, clean_up: ExitStack) -> None:
        self.setup, self.clean_up = setup, clean_up
        self._server: subprocess.Popen[bytes] | None = None
        self.memory = Path(clean_up.enter_context(tempfile.TemporaryDirectory(prefix="tierfs-bench-", dir="/dev/shm")))
        disk_parent = os.environ.get("TMPDIR", "/var/tmp")
        self.disk = Path(clean_up.enter_context(tempfile.TemporaryDirectory(prefix="tierfs-bench-", dir=disk_parent)))
        self.store = self.backing = folder(self.memory / "store")
        self.buffer = folder(self.memory / "buffer")
        self.path = folder(self.disk / "mount")
        self.backing_requests: Callable[[], int] = lambda: 0  # So far, with reads and writes.
        if setup.local:
            self.store = self.backing = folder(self.disk / "store")
        elif setup.glusterfs and self.name != "tmpfs":
            self._use_glusterfs()
        elif setup.slow:
            self.backing = folder(self.disk / "slow")
            self.slow_directory = SlowDirectory.of_speed(self.store, self.backing)
            clean_up.callback(self.slow_directory.close)
            self.backing_requests = self.slow_directory.requests

    def _use_glusterfs(self) -> None:
        clients = []
        for name in ("filler", "client"):
            clients.append(GlusterClient(folder(self.disk / name)))
            self.clean_up.callback(clients[-1].close)
        self.store = folder(clients[0].path / self.disk.name)
        self.backing = clients[1].path / self.disk.name
        self.backing_requests = clients[1].requests

    def start(self) -> None:
        """Returns once `path` works."""
        raise NotImplementedError

    def start_over_old_files(self) -> None:
        """Starts once the store's times are old enough for a cache to rely on."""
        if not isinstance(self, (Tmpfs, Direct)):
            let_files_age()
        self.start()

    def path_on(self, rank: int) -> Path:
        """Where jobs on that node work."""
        return self.path

    def daemon_pid(self) -> int | None:
        return self._server.pid if self._server else None

    def await_release(self) -> None:
        """For a system that cannot be told to drain: returns when it starts to land what it held."""

    def drain(self) -> None:
        """Returns once all that was written is in the store."""

    def forget(self, path: Path) -> None:
        """Drops what it has cached of a file that has landed."""

    def _serve(self, *words: object) -> None:
        """Runs a FUSE server that stays in the foreground, and waits for its mount."""
        server = subprocess.Popen([str(word) for word in words], stdin=subprocess.DEVNULL, start_new_session=True)
        self._server = server
        self.clean_up.callback(self._detach)
        self.clean_up.callback(server.wait)
        self.clean_up.callback(server.kill)
        wait_until(lambda: server.poll() is not None or self.path.is_mount(), f"{self.name} to mount")
        if server.returncode is not None:
            raise Failure(f"{self.name} ended with status {server.returncode}")

    def _detach(self) -> None:
        for path in {self.path_on(rank) for rank in range(self.setup.ranks)}:
            subprocess.run(["fusermount3", "-u", "-z", "-q", path], check=False)


class Tmpfs(System):
    name = "tmpfs"

    def start(self) -> None:
        self.path = self.store


class Direct(System):
    name = "direct"

    def start(self) -> None:
        self.path = self.backing


class Mergerfs(System):
    """The usual cache pool: new files go to a tmpfs branch, and a mover copies them to the slow one."""

    name = "mergerfs"

    def start(self) -> None:
        options = "category.create=ff,cache.files=off,minfreespace=0"
        self._serve("mergerfs", "-f", "-o", options, f"{self.buffer}:{self.backing}", self.path)

    def drain(self) -> None:
        names = [path.relative_to(self.buffer) for path in self.buffer.rglob("*") if path.is_file()]
        for parent in {name.parent for name in names}:
            folder(self.backing / parent)
        random.Random(0).shuffle(names)  # Creates in one directory take turns.
        with ThreadPoolExecutor(PARALLEL_COPIES) as movers:
            list(movers.map(self._move, names))

    def _move(self, name: Path) -> None:
        with open(self.buffer / name, "rb") as source, open(self.backing / name, "wb") as target:
            shutil.copyfileobj(source, target, MIB)
        shutil.copystat(self.buffer / name, self.backing / name)
        (self.buffer / name).unlink()


class Rclone(System):
    """A mount of the local path, with its cache in tmpfs."""

    name = "rclone"

    def start(self) -> None:
        self._serve(
            *("rclone", "mount", self.backing, self.path, "--config", "/dev/null", "--quiet"),
            *("--vfs-cache-mode", "full", "--cache-dir", self.buffer, "--transfers", PARALLEL_COPIES),
            *("--vfs-write-back", "5s" if self.setup.hold else "1s"),
            "--vfs-fast-fingerprint",  # Otherwise it reads all of a file, for its hash, before it opens it.
        )

    def await_release(self) -> None:
        wait_until(self.slow_directory.written_bytes, "rclone to start writing")

    def drain(self) -> None:
        # rclone keeps a record for each cached file, which says whether it is yet to be uploaded.
        for record in [path for path in (self.buffer / "vfsMeta").rglob("*") if path.is_file()]:
            wait_until(lambda: '"Dirty": false' in record.read_text(), f"rclone to upload {record.name}", 0.01)


class Tierfs(System):
    name = "tierfs"
    options: tuple[str, ...] = ()
    preloads = True

    def start(self) -> None:
        if self.preloads:
            self.clean_up.enter_context(patch.dict(os.environ, LD_PRELOAD=str(BUILD / "libtierfs_preload.so")))
        if self.setup.ranks > 1:
            self._start_nodes()
            return
        options = ["--state", str(self.disk / "state"), *self._ram_tier(), *self.options]
        if self.setup.disk:
            options += ["--tier", f"disk:{self.setup.disk}:{self._disk_tier()}"]
        if self.setup.hold:
            options += ["--flush", "exit"]
        run(BUILD / "tierfs", "mount", self.backing, self.path, *options)
        self.clean_up.callback(self._stop)

    def _ram_tier(self) -> list[str]:
        if not self.setup.ram_keys:
            return ["--tier", f"ram:{self.setup.ram}:{self.buffer}"]
        config = self.disk / "tier.toml"
        keys = f'name = "ram"\nsize = "{self.setup.ram}"\ndir = "{self.buffer}"\n{self.setup.ram_keys}'
        config.write_text(f"[[tier]]\n{keys}\n")
        return ["--config", str(config)]

    def _start_nodes(self) -> None:
        def for_each_rank(parent: Path, name: str) -> str:
            for rank in range(self.setup.ranks):
                folder(parent / f"{name}{rank}")
            return f"{parent / name}{{rank}}"

        options = ["--launcher", " ".join(launcher(self.setup.ranks, self.setup.tcp)), *self.options]
        options += ["--state", f"{self.disk}/state{{rank}}"]
        options += ["--tier", f"ram:{self.setup.ram}:{for_each_rank(self.buffer, 'ram')}"]
        if self.setup.disk:
            options += ["--tier", f"disk:{self.setup.disk}:{for_each_rank(self.disk, 'tier')}"]
        if self.setup.hold:
            options += ["--flush", "exit"]
        self.path = self.path_on(0)
        run(BUILD / "tierfs", "mount", self.backing, for_each_rank(self.disk, "node"), *options)
        self.clean_up.callback(self._stop)

    def path_on(self, rank: int) -> Path:
        return self.disk / f"node{rank}" if self.setup.ranks > 1 else self.path

    def _disk_tier(self) -> Path:
        tier = folder(self.disk / "tier")
        if self.setup.slow_disk:
            device = SlowDirectory.of_speed(folder(self.memory / "tier"), tier, TIER_BYTES_PER_SECOND, TIER_LATENCY_MS)
            self.clean_up.callback(device.close)
        return tier

    def daemon_pid(self) -> int:
        return int(ask_tierfs("status", self.path)["pid"])

    def drain(self) -> None:
        run(BUILD / "tierfs", "flush", self.path)

    def forget(self, path: Path) -> None:
        run(BUILD / "tierfs", "evict", path)
        drop_page_cache(path)

    def _stop(self) -> None:
        try:
            run(BUILD / "tierfs", "unmount", self.path)
        except Failure:
            self.clean_up.callback(self._detach)
            with suppress(Failure):  # It may be dead already.
                os.kill(self.daemon_pid(), signal.SIGKILL)
            raise


def _variant(name: str, *options: str, preloads: bool = True) -> type[System]:
    return type(name, (Tierfs,), {"name": name, "options": options, "preloads": preloads})


PRODUCTS: list[type[System]] = [Tmpfs, Direct, Mergerfs, Rclone, Tierfs]
POLICIES = ("bandwidth", "locality", "hot")
MODES = ("sync", "bypass")
JOB_SIZES = {f"{ranks}-ranks": ranks for ranks in (2, 4, 8, 16)}
VARIANTS = [
    *(_variant(policy, "--policy", policy) for policy in POLICIES),
    *(_variant(mode, "--mode", mode) for mode in MODES),
    _variant("prefetch-off", "--prefetch", "off"),
    _variant("never", "--revalidate", "never"),
    _variant("preload-off", preloads=False),
    *map(_variant, JOB_SIZES),
]
SYSTEMS = {kind.name: kind for kind in PRODUCTS + VARIANTS}


@dataclass(frozen=True)
class Trial:
    """One system's turn at one measurement."""

    system_name: str
    scale: float

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    def tier_size(self, mebibytes: int) -> str:
        return f"{max(4, self.scaled(mebibytes))}M"

    @contextmanager
    def prepared(self, setup: Setup = Setup()) -> Iterator[System]:
        """The system, not yet started, so that its store can be filled."""
        with ExitStack() as clean_up:
            yield SYSTEMS[self.system_name](setup, clean_up)

    @contextmanager
    def started(self, setup: Setup = Setup()) -> Iterator[System]:
        with self.prepared(setup) as system:
            system.start()
            yield system
