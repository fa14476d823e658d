"""Measurements over a backing directory that is fast already: a local disk, with its page cache."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from . import jobs
from .systems import Setup, System, Trial
from .util import MIB, Failure, Figures, folder, in_fresh_process, noise, rivals, timed, use_memory

DIRECT = "direct"


def _make_durable(system: System, path: Path, landed: Path) -> None:
    if path != landed:
        system.drain()
    fd = os.open(landed, os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)


def _timed_in_used_memory(mebibytes: int, action: Callable[[], object]) -> float:
    use_memory(mebibytes)
    return timed(action)


def _stream(system: System, top: Path, blocks: int) -> Figures:
    """`top` is the mount, or a folder beside its backing directory."""
    block, buffer, path = noise(MIB), bytearray(MIB), top / "f"
    landed = system.store / "f" if top == system.path else path
    writing = _timed_in_used_memory(2 * blocks, lambda: jobs.write_blocks(path, [block] * blocks))
    syncing = timed(lambda: _make_durable(system, path, landed))
    if path != landed:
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


def _summary(rounds: tuple[Figures, ...], making: float) -> Figures:
    # The first round has a fresh pool.
    medians = {name: median(figures[name] for figures in rounds[1:]) for name in rounds[0]}
    return medians | {"small": making}


def local_disk(trial: Trial) -> Figures:
    """In turns, since a virtual disk's speed drifts."""
    with trial.started(Setup(ram="1G", local=True)) as system:
        tops = (system.path, folder(system.disk / DIRECT))
        rounds = [[_stream(system, top, trial.scaled(2048)) for top in tops] for _ in range(8)]
        making = [in_fresh_process(partial(jobs.make_tree, top / "tree", 20, trial.scaled(100))) for top in tops]
    ours, theirs = map(_summary, zip(*rounds), making)
    return ours | {rivals(name, DIRECT): figure for name, figure in theirs.items()}
