"""Measurements at ten times the usual size. Each runs at a tenth too, to show how the cost grows."""

from __future__ import annotations

import os
import resource
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import mean

from . import jobs
from .samples import Sample
from .systems import Setup, System, Trial
from .usage import peak_memory_bytes
from .util import MIB, Failure, Figures, folder, noise, rivals, timed, timed_together, use_memory, verify

A_TENTH = "a tenth"
TINY_FILE = noise(100)
BYTES_OF_A_FILE = 6 * 1024  # In memory: a page, and what the kernel keeps for a name.


def _at_both_sizes(
    trial: Trial, setup: Setup, size: int, work: Callable[[System, int], Figures], rounds: int = 1
) -> Figures:
    """The machine's speed drifts, so a tenth runs before and after each full size. The figures are means."""

    def at(count: int) -> Figures:
        figures: Figures = {}
        with trial.started(setup) as system:
            pid = system.daemon_pid()
            assert pid
            peak = peak_memory_bytes(pid, lambda: figures.update(work(system, count)))
        return figures | {"peak": peak / MIB}

    runs = [at(trial.scaled(size if turn % 2 else size // 10)) for turn in range(2 * rounds + 1)]
    whole = {name: mean(run[name] for run in runs[1::2]) for name in runs[0]}
    return whole | {rivals(name, A_TENTH): mean(run[name] for run in runs[::2]) for name in runs[0]}


def _many_files(system: System, folders: int, files_each: int) -> Figures:
    def stat_all(root: Path) -> None:
        if any(os.stat(path).st_size != len(TINY_FILE) for path in jobs.tree_paths(root, folders, files_each)):
            raise Failure(f"a file in {root} has the wrong size")
        if any(len(os.listdir(root / f"d{index}")) != files_each for index in range(folders)):
            raise Failure(f"a directory in {root} has the wrong number of files")

    mebibytes = folders * files_each * BYTES_OF_A_FILE // MIB + 1
    use_memory(mebibytes)
    making = jobs.make_tree(system.path, folders, files_each, TINY_FILE)
    time.sleep(1)  # Else the kernel answers for the last second's files, which are half of a small run's.
    figures = {"make": making, "look": timed(lambda: stat_all(system.path))}
    use_memory(mebibytes)
    figures["drain"] = timed(system.drain)
    stat_all(system.store)
    return figures


def million(trial: Trial) -> Figures:
    # The tier holds both sizes. Else only the larger would have to land files while it makes them.
    return _at_both_sizes(trial, Setup(ram="5G", hold=True, slow=False), 1000, partial(_many_files, files_each=1000))


def one_directory(trial: Trial) -> Figures:
    setup = Setup(hold=True, slow=False)
    return _at_both_sizes(trial, setup, 100_000, lambda system, n: _many_files(system, 1, n), rounds=3)


def huge_file(trial: Trial) -> Figures:
    def work(system: System, mebibytes: int) -> Figures:
        sample = Sample("huge", mebibytes * MIB)
        writing = timed(lambda: sample.write(system.path)) + timed(system.drain)
        jobs.drop_page_cache(system.path / sample.name)
        return {"write": writing, "read": timed(lambda: sample.read(system.path))}

    return _at_both_sizes(trial, Setup(ram="256M", local=True), 20 * 1024, work)


def many_writers(trial: Trial) -> Figures:
    def work(system: System, writers: int) -> Figures:
        # As many bytes for few as for many. Else only the many would outgrow the memory that a mount touches early.
        samples = [Sample(f"f{writer}", trial.scaled(1536) // writers * MIB) for writer in range(writers)]
        seconds = timed_together((partial(sample.write, system.path) for sample in samples), ready_seconds=6)
        system.drain()
        for sample in samples:
            sample.read(system.store)
        return {"write": seconds}

    return _at_both_sizes(trial, Setup(hold=True, slow=False), 64, work)


def open_files(trial: Trial) -> Figures:
    def work(system: System, count: int) -> Figures:
        def write_and_read() -> None:
            directory = folder(system.path / "d")
            files = [os.open(directory / str(n), os.O_RDWR | os.O_CREAT) for n in range(count)]
            try:
                for turn in range(2):
                    for fd in files:
                        os.pwrite(fd, TINY_FILE, turn * len(TINY_FILE))
                if any(os.pread(fd, MIB, 0) != 2 * TINY_FILE for fd in files):
                    raise Failure("an open file has wrong bytes")
            finally:
                for fd in files:
                    os.close(fd)

        seconds = timed(write_and_read) + timed(system.drain)
        for number in range(count):
            verify(system.store / "d" / str(number), 2 * TINY_FILE)
        return {"time": seconds}

    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    return _at_both_sizes(trial, Setup(slow=False), 10_000, work, rounds=7)
