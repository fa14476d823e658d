"""Measurements of a mount over many nodes. Each rank on this machine stands for a node."""

from __future__ import annotations

import json
import os
import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from . import jobs
from .mpi import launcher
from .redis_server import redis_server
from .samples import Sample
from .systems import Setup, Trial
from .usage import cpu_seconds
from .util import (
    BUILD,
    MIB,
    Failure,
    Figures,
    ask_tierfs,
    folder,
    in_fresh_process,
    in_fresh_processes,
    rivals,
    run,
    timed,
)

ONE_NODE, MPI, REDIS = "one node", "MPI", "Redis"


def node_statuses(path: Path) -> list[Any]:
    """In the order of their ranks."""
    return sorted(ask_tierfs("status", path)["nodes"], key=lambda node: int(node["rank"]))


def _json_from(program: str, *arguments: object, tcp: bool) -> Any:
    """What a program of two ranks prints."""
    output = run(*launcher(2, tcp), BUILD / program, *arguments)
    try:
        return json.loads(output)
    except ValueError:
        raise Failure(f"{program} printed {output!r} and not its figures") from None


def _medians(series: dict[str, list[float]]) -> Figures:
    return {name: median(values) for name, values in series.items()}


def nodes_stream(trial: Trial) -> Figures:
    blocks, files, setup = trial.scaled(256), 7, Setup(ram="1G")
    rates: dict[str, list[float]] = defaultdict(list)
    with trial.started(setup) as single, trial.started(replace(setup, ranks=2)) as many:
        ours = (many.path_on(1), ("write", "read"))
        theirs = (single.path, (rivals("write", ONE_NODE), rivals("read", ONE_NODE)))
        for root, names in (ours, theirs, theirs, ours):
            for name, times in zip(names, in_fresh_process(partial(jobs.stream, root, MIB, blocks, files))):
                rates[name] += [blocks * MIB / seconds / 1e6 for seconds in times]
        sample = Sample("checked", blocks * MIB)  # The timed files' blocks are all alike.
        sample.write(many.path_on(1))
        sample.read(many.path_on(1))
        (many.path_on(1) / sample.name).unlink()
    return _medians(rates)


def _write_pieces(path: Path, pieces: dict[int, memoryview]) -> None:
    fd = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    try:
        for offset, piece in pieces.items():
            if os.pwrite(fd, piece, offset) != len(piece):
                raise Failure(f"a write to {path} was short")
    finally:
        os.close(fd)


def _write_shares(root: Path, rank: int, ranks: int, due: dict[Sample, float]) -> float:
    """Writes every `ranks`th MiB of each file, when it is due as in `jobs.write_checkpoints`."""
    blocked = 0.0
    for sample, moment in due.items():
        pieces = {at: sample.block(at, MIB) for at in range(rank * MIB, sample.size, ranks * MIB)}
        time.sleep(max(0.0, moment + blocked - time.monotonic()))
        blocked += timed(partial(_write_pieces, root / sample.name, pieces))
    return blocked


def nodes_checkpoint(trial: Trial) -> Figures:
    """The data, the pace and the sum of the tiers are those of `writing.checkpoints`."""
    ranks, compute_seconds = 4, 0.7 * trial.scale
    steps = [Sample(f"run/step{step}", ranks * trial.scaled(32) * MIB) for step in range(6)]
    with trial.started(Setup(ram="128M", disk="256M", ranks=ranks)) as system:
        folder(system.path / "run")
        all_ready = time.monotonic() + 1.5
        due = {sample: all_ready + step * compute_seconds for step, sample in enumerate(steps)}
        blocked = in_fresh_processes(
            partial(_write_shares, system.path_on(rank), rank, ranks, due) for rank in range(ranks)
        )
        system.drain()
        for sample in steps:
            sample.read(system.store)
    return {"blocked": max(blocked)}


def _read_into_one_buffer(root: Path, sample: Sample) -> None:
    """Checks only the start of each block, as mpi_transfer does."""
    buffer, checked_bytes = bytearray(MIB), 64
    fd = os.open(root / sample.name, os.O_RDONLY)
    try:
        for at in range(0, sample.size, MIB):
            if os.readv(fd, [buffer]) != MIB:
                raise Failure(f"a read of {root / sample.name} was short")
            sample.check(root, at, checked_bytes, bytes(buffer[:checked_bytes]))
    finally:
        os.close(fd)


def _remote_read_rates(trial: Trial, mebibytes: int, tcp: bool) -> tuple[float, float]:
    """Ours and MPI's, in turns. Only a file's first reading is timed, since it may leave a copy on its node."""
    ours, theirs = [], []
    with trial.started(Setup(ram="1G", hold=True, ranks=2, tcp=tcp)) as system:
        holder, reader = system.path_on(0), system.path_on(1)
        for turn in range(21):
            sample = Sample(f"far{turn}", mebibytes * MIB)
            sample.write(holder)
            time.sleep(trial.scale)  # The writer's node checksums the file, on the cores that both nodes share.
            sent_before = node_statuses(holder)[0]["sent_bytes"]
            ours.append(sample.size / timed(partial(_read_into_one_buffer, reader, sample)))
            if node_statuses(holder)[0]["sent_bytes"] - sent_before < sample.size:
                raise Failure(f"not all of {reader / sample.name} came from the node that wrote it")
            theirs.append(float(_json_from("mpi_transfer", mebibytes, tcp=tcp)))
            sample.read(reader)
            (holder / sample.name).unlink()
    return median(ours) / 1e6, median(theirs) / 1e6


def nodes_remote_read(trial: Trial) -> Figures:
    figures: Figures = {}
    for name, tcp in (("shared memory", False), ("tcp", True)):
        figures[name], figures[rivals(name, MPI)] = _remote_read_rates(trial, trial.scaled(256), tcp)
    return figures


def nodes_layouts(trial: Trial) -> Figures:
    rates: dict[str, list[float]] = defaultdict(list)
    with redis_server() as redis:
        for batch, batches in [(1, 20_000), (64, 5_000)] * 3:
            count = batch * trial.scaled(batches)
            ours = _json_from("layout_rate", batch, count, tcp=True)
            redis.fill(int(ours["answer_bytes"]))
            for operation, command in (("locates", "GET"), ("reserves", "INCR")):
                name = f"{operation} {batch}"
                rates[name].append(ours[f"{operation}_per_second"] / 1e3)
                rates[rivals(name, REDIS)].append(redis.rate(command, batch, count) / 1e3)
    return _medians(rates)


def nodes_idle(trial: Trial) -> Figures:
    ranks, idle_seconds = 4, 4
    with trial.started(Setup(ram="128M", ranks=ranks)) as system:
        for rank in range(ranks):  # A daemon that has worked may idle otherwise than a new one.
            sample = Sample(f"f{rank}", 4 * MIB)
            sample.write(system.path_on(rank))
            sample.read(system.path_on((rank + 1) % ranks))
        system.drain()
        pids = [int(node["pid"]) for node in node_statuses(system.path)]
        time.sleep(2)
        before = {pid: cpu_seconds(pid) for pid in pids}
        time.sleep(idle_seconds)
        return {"idle": 100 * max(cpu_seconds(pid) - before[pid] for pid in pids) / idle_seconds}
