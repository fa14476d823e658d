"""What each operation sends between the nodes, for jobs of several sizes."""

from __future__ import annotations

import fcntl
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .nodes import node_statuses
from .samples import Sample, write_all
from .systems import JOB_SIZES, Setup, Trial
from .util import KIB, MIB, Failure, Figures, folder, in_fresh_processes, verify

SMALL_BYTES = 4 * KIB
SETTLE_SECONDS = 0.25  # For what is sent after a call has returned.


@dataclass(frozen=True)
class Job:
    roots: list[Path]  # One directory, as each rank sees it.
    turns: int  # How often each rank does an operation.

    @property
    def actors(self) -> range:
        return range(1, len(self.roots))

    def steps(self) -> list[tuple[int, int]]:
        """Ranks and their turns, in the order in which they act."""
        return [(rank, turn) for turn in range(self.turns) for rank in self.actors]

    def neighbour(self, rank: int) -> Path:
        return self.roots[(rank + 1) % len(self.roots)]

    @contextmanager
    def opened(self, name: Callable[[int], str], flags: int) -> Iterator[list[int]]:
        """A descriptor on each rank."""
        with ExitStack() as closing:
            fds = []
            for rank, root in enumerate(self.roots):
                fds.append(os.open(root / name(rank), flags, 0o644))
                closing.callback(os.close, fds[-1])
            yield fds


# An operation prepares its files, yields what a rank does in a turn, and then checks what is left.
Step = Callable[[int, int], object]
Operation = Callable[[Job], AbstractContextManager[Step]]


def _small(rank: int, turn: int) -> Sample:
    return Sample(f"small{rank}.{turn}", SMALL_BYTES)


def _large(job: Job) -> list[Sample]:
    return [Sample(f"large{rank}", job.turns * MIB) for rank in range(len(job.roots))]


def _record(rank: int, turn: int) -> bytes:
    return b"%4d%4d" % (rank, turn)


def _check_size(path: Path) -> None:
    if path.stat().st_size != SMALL_BYTES:
        raise Failure(f"{path} has the wrong size")


@contextmanager
def _stat(job: Job) -> Iterator[Step]:
    write_all(job.roots[0], [_small(*step) for step in job.steps()])
    yield lambda rank, turn: _check_size(job.roots[rank] / _small(rank, turn).name)


@contextmanager
def _create(job: Job) -> Iterator[Step]:
    yield lambda rank, turn: _small(rank, turn).write(job.roots[rank])
    for step in job.steps():
        _small(*step).read(job.roots[0])


@contextmanager
def _write(job: Job) -> Iterator[Step]:
    samples = _large(job)
    with job.opened(lambda rank: samples[rank].name, os.O_WRONLY | os.O_CREAT) as fds:
        yield lambda rank, turn: os.write(fds[rank], samples[rank].block(turn * MIB, MIB))
    for rank in job.actors:
        samples[rank].read(job.roots[rank])


@contextmanager
def _small_read(job: Job) -> Iterator[Step]:
    for rank, turn in job.steps():
        _small(rank, turn).write(job.neighbour(rank))
    yield lambda rank, turn: _small(rank, turn).read(job.roots[rank], block_bytes=SMALL_BYTES)


@contextmanager
def _large_read(job: Job) -> Iterator[Step]:
    samples = _large(job)
    for rank, sample in enumerate(samples):
        sample.write(job.neighbour(rank))
    with job.opened(lambda rank: samples[rank].name, os.O_RDONLY) as fds:
        yield lambda rank, turn: samples[rank].check(job.roots[rank], turn * MIB, MIB, os.read(fds[rank], MIB))


@contextmanager
def _locked_write(job: Job) -> Iterator[Step]:
    with job.opened(lambda _: "shared", os.O_RDWR | os.O_CREAT) as fds:

        def step(rank: int, turn: int) -> None:
            fcntl.lockf(fds[rank], fcntl.LOCK_EX)
            os.pwrite(fds[rank], _record(rank, turn), 0)
            fcntl.lockf(fds[rank], fcntl.LOCK_UN)

        yield step
    verify(job.roots[0] / "shared", _record(*job.steps()[-1]))


@contextmanager
def _append(job: Job) -> Iterator[Step]:
    with job.opened(lambda _: "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fds:
        yield lambda rank, turn: os.write(fds[rank], _record(rank, turn))
    verify(job.roots[0] / "log", b"".join(_record(*step) for step in job.steps()))


OPERATIONS: dict[str, Operation] = {
    "stat": _stat,
    "create": _create,
    "write": _write,
    "small read": _small_read,
    "large read": _large_read,
    "locked write": _locked_write,
    "append": _append,
}


def _sent_so_far(path: Path) -> tuple[int, int, int]:
    """The messages of all nodes, their bytes, and the messages of rank 0."""
    time.sleep(SETTLE_SECONDS)
    nodes = node_statuses(path)
    messages = [int(node["sent_messages"]) for node in nodes]
    return sum(messages), sum(int(node["sent_bytes"]) for node in nodes), messages[0]


def _traffic(operation: Operation, job: Job, sent_so_far: Callable[[], tuple[int, int, int]]) -> Figures:
    with operation(job) as step:
        before = sent_so_far()
        for rank, turn in job.steps():
            step(rank, turn)
        after, again = sent_so_far(), sent_so_far()
    # Asking sends messages too, and the last two answers differ by just those.
    messages, size, by_rank_0 = (max(0, (b - a) - (c - b)) for a, b, c in zip(before, after, again))
    count = len(job.steps())
    return {"messages": messages / count, "bytes": size / count, "share": 100 * by_rank_0 / messages if messages else 0}


def _count_stats(paths: list[Path], start: float, end: float) -> int:
    if time.monotonic() > start:
        raise Failure("a process was not ready when the others began")
    time.sleep(max(0.0, start - time.monotonic()))
    count = 0
    while time.monotonic() < end:
        _check_size(paths[count % len(paths)])
        count += 1
    return count


def _stat_rate(job: Job) -> float:
    write_all(job.roots[0], [_small(*step) for step in job.steps()])
    start, seconds = time.monotonic() + 1.5 + 0.2 * len(job.actors), 1.5
    paths = ([job.roots[rank] / _small(rank, turn).name for turn in range(job.turns)] for rank in job.actors)
    return sum(in_fresh_processes(partial(_count_stats, own, start, start + seconds) for own in paths)) / seconds


def nodes_messages(trial: Trial) -> Figures:
    ranks = JOB_SIZES[trial.system_name]
    with (
        trial.started(Setup(ram="128M", hold=True, slow=False, ranks=ranks)) as system,
        # A child of this process would close its copies of the open files, and a close sends messages.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as onlooker,
    ):

        def sent_so_far() -> tuple[int, int, int]:
            return onlooker.submit(_sent_so_far, system.path).result()

        def job_in(name: str) -> Job:
            folder(system.path / name)
            return Job([system.path_on(rank) / name for rank in range(ranks)], trial.scaled(16))

        sent_so_far()  # Starts the onlooker while no file is open.
        figures = {
            f"{name} {kind}": figure
            for name, operation in OPERATIONS.items()
            for kind, figure in _traffic(operation, job_in(name), sent_so_far).items()
        }
        return figures | {"stat rate": _stat_rate(job_in("stat rate")) / 1e3}
