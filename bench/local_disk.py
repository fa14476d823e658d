"""Measurements over a backing directory that is fast already: a local disk, with its page cache."""

from __future__ import annotations

import mmap
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from . import jobs
from .systems import Setup, System, Trial
from .util import MIB, Failure, Figures, in_fresh_process, noise, timed


def _make_durable(system: System, path: Path) -> None:
    system.drain()
    fd = os.open(path, os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)


def _timed_in_used_memory(mebibytes: int, action: Callable[[], object]) -> float:
    """A virtual machine has to back memory that lay free for a while, and that can cost more than the disk does."""
    with mmap.mmap(-1, mebibytes * MIB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE):
        pass
    return timed(action)


def _stream(system: System, blocks: int) -> Figures:
    block, buffer, path, landed = noise(MIB), bytearray(MIB), system.path / "f", system.store / "f"
    writing = _timed_in_used_memory(2 * blocks, lambda: jobs.write_blocks(path, [block] * blocks))
    syncing = timed(lambda: _make_durable(system, landed))
    system.forget(path)
    jobs.drop_page_cache(landed)
    read = partial(jobs.read_blocks, path, buffer, blocks)
    cold, warm = _timed_in_used_memory(2 * blocks, read), timed(read)
    if buffer != block or landed.stat().st_size != blocks * MIB:
        raise Failure(f"{landed} does not hold what was written")
    path.unlink()
    system.drain()
    seconds = {"write": writing, "durable": writing + syncing, "cold": cold, "warm": warm}
    return {name: blocks * MIB / spent / 1e6 for name, spent in seconds.items()}


def local_disk(trial: Trial) -> Figures:
    with trial.started(Setup(ram="1G", local=True)) as system:
        rounds = [_stream(system, trial.scaled(2048)) for _ in range(5)]
        making = in_fresh_process(partial(jobs.make_tree, system.path / "tree", 20, trial.scaled(100)))
    medians = {name: median(figures[name] for figures in rounds) for name in rounds[0]}
    # The first round's reads go through the kernel's cache of the mount.
    return medians | {"first cold": rounds[0]["cold"], "small": making}
