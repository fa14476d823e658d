"""Real mounts on emulated devices, and jobs whose every request reaches them."""

from __future__ import annotations

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .samples import Sample
from .slow_directory import SlowDirectory
from .util import BUILD, LIMIT_SECONDS, MIB, aligned, folder, run


@dataclass(frozen=True)
class Tier:
    device: str  # Its type, and its name.
    mebibytes: int


class Testbed:
    """Fresh folders in memory, so that no real device adds to an emulated one. Files land in `store`."""

    def __init__(self, clean_up: ExitStack) -> None:
        self._clean_up = clean_up
        self.root = Path(clean_up.enter_context(tempfile.TemporaryDirectory(prefix="tierfs-bench-", dir="/dev/shm")))
        self.store = folder(self.root / "store")

    def emulate(self, *options: object) -> Path:
        """The store, as a device."""
        device = SlowDirectory(self.store, folder(self.root / "device"), *options)
        self._clean_up.callback(device.close)
        return device.path

    def configure(self, tiers: Iterable[Tier]) -> Path:
        """A configuration file with these tiers, each emulated."""
        config = self.root / "tierfs.toml"
        config.write_text(
            "".join(
                f'[[tier]]\nname = "{tier.device}"\nsize = "{tier.mebibytes}M"\nemulate = "{tier.device}"\n'
                f'dir = "{folder(self.root / tier.device)}"\n'
                for tier in tiers
            )
        )
        return config

    @contextmanager
    def mounted(self, backing: Path, *options: object, name: str = "mount") -> Iterator[Path]:
        path = folder(self.root / name)
        run(BUILD / "tierfs", "mount", backing, path, "--state", self.root / f"{name}-state", *options)
        try:
            yield path
        finally:
            run(BUILD / "tierfs", "unmount", path)


@contextmanager
def testbed() -> Iterator[Testbed]:
    with ExitStack() as clean_up:
        yield Testbed(clean_up)


class Rank:
    """One thread of a job. It counts its time in I/O calls, which pass the page cache by, and checks what it reads."""

    def __init__(self, root: Path, number: int, barrier: threading.Barrier) -> None:
        self.root, self.number = root, number
        self.read_seconds = self.write_seconds = 0.0
        self._barrier = barrier
        self._buffer = aligned(MIB)

    def meet(self) -> None:
        self._barrier.wait(LIMIT_SECONDS)

    @contextmanager
    def _timed(self, writing: bool) -> Iterator[None]:
        start = time.perf_counter()
        yield
        if writing:
            self.write_seconds += time.perf_counter() - start
        else:
            self.read_seconds += time.perf_counter() - start

    @contextmanager
    def opened(self, sample: Sample, flags: int) -> Iterator[int]:
        with self._timed(flags != os.O_RDONLY):
            fd = os.open(self.root / sample.name, flags | os.O_DIRECT, 0o644)
        try:
            yield fd
        finally:
            with self._timed(flags != os.O_RDONLY):
                os.close(fd)

    def write_to(self, fd: int, sample: Sample, blocks: Iterable[int]) -> None:
        for block in blocks:
            self._buffer[:] = sample.block(block * MIB, MIB)
            with self._timed(writing=True):
                os.pwrite(fd, self._buffer, block * MIB)

    def write(self, sample: Sample, blocks: Iterable[int]) -> None:
        with self.opened(sample, os.O_WRONLY | os.O_CREAT) as fd:
            self.write_to(fd, sample, blocks)

    def read(self, sample: Sample, blocks: Iterable[int], block_bytes: int = MIB, compute_seconds: float = 0) -> None:
        """Checks each block and then computes, neither of which counts as reading."""
        with self.opened(sample, os.O_RDONLY) as fd:
            for block in blocks:
                with self._timed(writing=False):
                    size = os.preadv(fd, [self._buffer[:block_bytes]], block * block_bytes)
                sample.check(self.root, block * block_bytes, block_bytes, bytes(self._buffer[:size]))
                if compute_seconds:
                    time.sleep(compute_seconds)


Job = Callable[[Rank], None]


def run_ranks(root: Path, count: int, job: Job) -> list[Rank]:
    barrier = threading.Barrier(count)

    def take_part(number: int) -> Rank:
        rank = Rank(root, number, barrier)
        try:
            rank.meet()
            job(rank)
        except BaseException:
            barrier.abort()
            raise
        return rank

    with ThreadPoolExecutor(count) as threads:
        futures = [threads.submit(take_part, number) for number in range(count)]
    # The cause is raised, and not the broken barrier that the other ranks met.
    futures.sort(key=lambda future: isinstance(future.exception(), threading.BrokenBarrierError))
    return [future.result() for future in futures]
