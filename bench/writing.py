"""Measurements of buffered writing, and of what the daemon costs."""

from __future__ import annotations

import os
import time
from functools import partial
from pathlib import Path
from statistics import median

from . import jobs
from .slow_directory import BYTES_PER_SECOND
from .systems import Setup, System, Trial
from .usage import cpu_seconds, peak_memory_bytes
from .util import (
    BUILD,
    GIB,
    KIB,
    MIB,
    Failure,
    Figures,
    folder,
    in_fresh_process,
    in_fresh_processes,
    noise,
    run,
    timed,
    verify,
)


def _daemon_cpu_seconds(system: System) -> float:
    pid = system.daemon_pid()
    return cpu_seconds(pid) if pid else 0.0


def _stream_blocks(trial: Trial, blocks: int) -> int:
    """Direct access has the same rate for any amount, and would take minutes over the full one."""
    return trial.scaled(blocks // 64 if trial.system_name == "direct" else blocks)


def _in_turn(trial: Trial, works: tuple[str, ...], block_bytes: int, full_blocks: int) -> Figures:
    """Each work of `call_time` on one file, in a process of its own. Then the same on further files."""
    blocks, files = _stream_blocks(trial, full_blocks), 7
    file_bytes = block_bytes * blocks
    rates: dict[str, list[float]] = {work: [] for work in works}
    with trial.started() as system:
        cpu_before = _daemon_cpu_seconds(system)
        for turn in range(files):
            path = system.path / f"stream{turn}"
            for work in works:
                rates[work].append(file_bytes / float(run(BUILD / "call_time", work, path, block_bytes, blocks)) / 1e6)
                jobs.drop_page_cache(path)
            path.unlink()
        cpu = _daemon_cpu_seconds(system) - cpu_before
    medians = {work: median(values) for work, values in rates.items()}
    return {**medians, "first": rates[works[0]][0], "cpu": cpu / (files * file_bytes / GIB)}


def large_blocks(trial: Trial) -> Figures:
    return _in_turn(trial, ("write", "read"), MIB, 256)


def small_blocks(trial: Trial) -> Figures:
    return _in_turn(trial, ("write", "read", "shuffle"), 4 * KIB, 16384)


def records(trial: Trial) -> Figures:
    return _in_turn(trial, ("write",), 100, 40_000) | _in_turn(trial, ("fwrite",), 64, 500_000)


def fio(trial: Trial) -> Figures:
    def rate(system: System, block_bytes: int, full_blocks: int, writers: int) -> float:
        blocks = _stream_blocks(trial, full_blocks)
        return median(jobs.fio_write(system.path, block_bytes, blocks, writers) for _ in range(3)) / 1e6

    with trial.started() as system:
        return {
            "one": rate(system, MIB, 512, writers=1),
            "four": rate(system, MIB, 128, writers=4),
            "small": rate(system, 4 * KIB, 8192, writers=1),
        }


def small_files(trial: Trial) -> Figures:
    folders, files_each = 20, trial.scaled(100)
    with trial.started() as system:
        cpu_before = _daemon_cpu_seconds(system)
        writing = in_fresh_process(partial(jobs.make_tree, system.path / "tree", folders, files_each))
        draining = timed(system.drain)
        cpu = _daemon_cpu_seconds(system) - cpu_before
        for path in jobs.tree_paths(system.store / "tree", folders, files_each):
            verify(Path(path), jobs.SMALL_FILE)
    return {"write": writing, "with drain": writing + draining, "cpu": cpu}


def untar(trial: Trial) -> Figures:
    files = trial.scaled(300)
    with trial.prepared() as system:
        archive = system.memory / "files.tar"
        jobs.make_tree(system.memory / "source", 1, files)
        run("tar", "-C", system.memory / "source/d0", "-cf", archive, ".")
        folder(system.store / "d0")
        system.start_over_old_files()
        seconds = timed(lambda: run("tar", "-C", system.path / "d0", "-xf", archive))
        system.drain()
        for path in jobs.tree_paths(system.store, 1, files):
            verify(Path(path), jobs.SMALL_FILE)
    return {"untar": seconds}


def checkpoints(trial: Trial) -> Figures:
    ranks, steps, mebibytes, compute_seconds = range(4), range(6), trial.scaled(32), 0.7 * trial.scale
    with trial.started(Setup(ram="512M", disk="1G")) as system:
        root, all_ready = folder(system.path / "run"), time.monotonic() + 1.5
        due = [all_ready + step * compute_seconds for step in steps]
        blocked = in_fresh_processes(partial(jobs.write_checkpoints, root, rank, mebibytes, due) for rank in ranks)
        system.drain()
        for rank in ranks:
            content = b"".join(jobs.checkpoint_blocks(rank, mebibytes))
            for step in steps:
                verify(system.store / "run" / f"step{step}.rank{rank}", content)
    return {"blocked": max(blocked)}


def _drain_share(trial: Trial, files: int, mebibytes_each: int) -> float:
    blocks = [noise(MIB, index) for index in range(trial.scaled(mebibytes_each))]
    with trial.started(Setup(hold=True)) as system:
        for index in range(files):
            jobs.write_blocks(system.path / f"f{index}", blocks)
        system.await_release()
        left_bytes = files * len(blocks) * MIB - system.slow_directory.written_bytes()
        seconds = timed(system.drain)
        for index in range(files):
            verify(system.store / f"f{index}", b"".join(blocks))
    return left_bytes / seconds / BYTES_PER_SECOND


def drain(trial: Trial) -> Figures:
    return {"six files": _drain_share(trial, 6, 64), "one file": _drain_share(trial, 1, 256)}


def mount(trial: Trial) -> Figures:
    with trial.prepared() as system:
        for index in range(trial.scaled(100_000)):
            os.mknod(system.store / f"f{index}")
        seconds = timed(system.start) + timed(system.path.stat)
        time.sleep(1)  # Start-up work in the background is not idling.
        pid, idle_seconds = system.daemon_pid(), 2
        assert pid
        cpu_before = cpu_seconds(pid)
        time.sleep(idle_seconds)
        return {"mount": seconds, "idle": 1000 * (cpu_seconds(pid) - cpu_before) / idle_seconds}


def memory(trial: Trial) -> Figures:
    folders, files_each, content = trial.scaled(100), 1000, noise(100)

    def stat_all(root: Path) -> None:
        if any(os.stat(path).st_size != len(content) for path in jobs.tree_paths(root, folders, files_each)):
            raise Failure(f"a file in {root} has the wrong size")

    with trial.started(Setup(hold=True, slow=False)) as system:

        def work() -> None:
            jobs.make_tree(system.path, folders, files_each, content)
            stat_all(system.path)
            # The others would add minutes to the run, and leaving their drains out can only flatter them.
            if trial.system_name == "tierfs":
                system.drain()
                stat_all(system.store)

        pid = system.daemon_pid()
        assert pid
        return {"peak": peak_memory_bytes(pid, work) / MIB}
