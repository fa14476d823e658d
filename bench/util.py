"""Small things that the other modules share."""

from __future__ import annotations

import json
import mmap
import multiprocessing
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
BUILD = Path(os.environ.get("BENCH_BUILD") or Path(__file__).parent.parent / "build").resolve()
LIMIT_SECONDS = 1800  # For any one command or wait.

T = TypeVar("T")
Figures = dict[str, float]


class Failure(Exception):
    """A system gave a wrong result, or none."""


def rivals(figure: str, rival: str) -> str:
    """The name under which a measurement gives a rival's figure beside its own."""
    return f"{figure} of {rival}"


def run(*words: object) -> str:
    """Returns the command's output. That goes through a file, since a daemon would hold a pipe open."""
    command = [str(word) for word in words]
    with tempfile.TemporaryFile("w+", errors="replace") as out, tempfile.TemporaryFile("w+", errors="replace") as err:
        # Waiting with a timeout polls, which would blur the short times that are measured around this.
        status = subprocess.call(
            ["timeout", "--foreground", str(LIMIT_SECONDS), *command], stdin=subprocess.DEVNULL, stdout=out, stderr=err
        )
        out.seek(0)
        err.seek(0)
        if status != 0:
            raise Failure(f"{' '.join(command[:2])} ended with status {status}: {err.read().strip()}")
        return out.read()


def ask_tierfs(command: str, path: Path, *options: object) -> Any:
    return json.loads(run(BUILD / "tierfs", command, path, *options, "--json"))


def use_memory(mebibytes: int) -> None:
    """A virtual machine has to back memory that lay free for a while, and that can cost more than what is timed."""
    mmap.mmap(-1, mebibytes * MIB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE).close()


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def let_files_age() -> None:
    """A cache does not trust its copy of a file that has just changed."""
    time.sleep(2.1)


def wait_until(holds: Callable[[], object], what: str, pause: float = 0.002) -> None:
    deadline = time.monotonic() + LIMIT_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(pause)


def in_fresh_processes(jobs: Iterable[Callable[[], T]]) -> list[T]:
    """Runs the jobs at once, each in a process that is started for it, and so loads the preload library."""
    jobs = list(jobs)
    with ProcessPoolExecutor(len(jobs), multiprocessing.get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


def in_fresh_process(job: Callable[[], T]) -> T:
    return in_fresh_processes([job])[0]


def _timed_from(moment: float, job: Callable[[], object]) -> float:
    time.sleep(max(0.0, moment - time.monotonic()))
    return timed(job)


def timed_together(
    jobs: Iterable[Callable[[], object]], stagger_seconds: float = 0, ready_seconds: float = 0.7
) -> float:
    """The seconds of the slowest job. Each has a fresh process, and waits for the others to have theirs."""
    all_ready = time.monotonic() + ready_seconds
    waiting = (partial(_timed_from, all_ready + index * stagger_seconds, job) for index, job in enumerate(jobs))
    return max(in_fresh_processes(waiting))


def timed_alone(job: Callable[[], object]) -> float:
    """The job's seconds in a fresh process."""
    return in_fresh_process(partial(timed, job))


def noise(size: int, seed: int = 0) -> bytes:
    return random.Random(seed).randbytes(size)


def aligned(size: int) -> memoryview:
    """Noise that starts on a page, as O_DIRECT asks."""
    buffer = memoryview(mmap.mmap(-1, size, mmap.MAP_PRIVATE))
    buffer[:] = noise(size)
    return buffer


def folder(path: Path) -> Path:
    path.mkdir(parents=True, exist_ok=True)
    return path


def verify(path: Path, wanted: bytes) -> None:
    if path.read_bytes() != wanted:
        raise Failure(f"{path} does not hold what was written")
