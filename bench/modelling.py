"""How true the emulator and the simulator are, and what they and tracing cost."""

from __future__ import annotations

import os
import random
import shutil
import statistics
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from . import jobs
from .samples import Sample, write_all
from .systems import Trial
from .testbed import Job, Rank, Tier, run_ranks, testbed
from .util import BUILD, KIB, MIB, Figures, aligned, ask_tierfs, folder, let_files_age, run, timed

TIERS = (Tier("ram", 32), Tier("nvme", 64))
HARDWARE = ("--emulate", "ssd", "--link", "10gbe", "--slowdown", 8)


def _percent_off(got: float, wanted: float) -> float:
    return 100 * abs(got / wanted - 1)


def _worst_error(trial: Trial, sizes: Iterable[int], *options: object) -> float:
    """Of reads and writes of each size, one after another, each as the median of five runs."""
    errors = []
    with testbed() as bed:
        device = bed.emulate(*options)
        status = ask_tierfs("status", device)
        fd = os.open(device / "file", os.O_RDWR | os.O_CREAT, 0o644)
        for size in sizes:
            buffers = [aligned(size)]
            for call, speed in ((os.pwritev, status["write"]), (os.preadv, status["read"])):
                seconds = speed["latency_seconds"] + size / speed["bytes_per_second"]
                offsets = range(0, trial.scaled(int(0.1 / seconds)) * size, size)
                runs = [timed(lambda: [call(fd, buffers, at % (64 * MIB)) for at in offsets]) for _ in range(5)]
                errors.append(_percent_off(statistics.median(runs), len(offsets) * seconds))
                os.ftruncate(fd, 64 * MIB)
        os.close(fd)
    return max(errors)


def emulation(trial: Trial) -> Figures:
    large = (128 * KIB, 512 * KIB, MIB)
    return {
        "custom": _worst_error(trial, (4 * KIB, 32 * KIB, *large), "--latency", "1ms", "--bandwidth", "100MB/s"),
        "ssd": _worst_error(trial, large, "--device", "ssd"),
        "nvme": _worst_error(trial, large, "--device", "nvme"),
    }


def _checkpoints(mebibytes: int, rank: Rank) -> None:
    for step in range(5):
        rank.write(Sample(f"step{step}.rank{rank.number}", mebibytes * MIB), range(mebibytes))
        time.sleep(0.2)


def _scan(data: Sample, rank: Rank) -> None:
    rank.read(data, range(data.size // MIB), compute_seconds=0.012)


def _skewed(data: Sample, rank: Rank) -> None:
    dice, blocks = random.Random(rank.number), data.size // MIB
    for _ in range(10):
        rank.read(data, [int(blocks * dice.random() ** 3) for _ in range(blocks // 8)], compute_seconds=0.001)
        rank.write(data, [dice.randrange(blocks) for _ in range(2)])


def _simulation_error(inputs: list[Sample], ranks: int, job: Job) -> float:
    """The trace comes from other hardware than the one that it is to foretell: plain memory."""
    with testbed() as recording, testbed() as real:
        write_all(recording.store, inputs)
        write_all(real.store, inputs)
        let_files_age()
        trace = recording.root / "job.csv"
        with recording.mounted(recording.store, "--tier", f"ram:1G:{recording.root}", "--trace", trace) as path:
            run_ranks(path, ranks, job)
        options = ("--config", real.configure(TIERS), *HARDWARE)
        with real.mounted(real.store, *options) as path:
            seconds = timed(lambda: (run_ranks(path, ranks, job), run(BUILD / "tierfs", "flush", path)))
        return _percent_off(ask_tierfs("simulate", trace, *options)["seconds"], seconds)


def simulation(trial: Trial) -> Figures:
    data = Sample("data", max(8, trial.scaled(192)) * MIB)
    return {
        "checkpoints": _simulation_error([], 2, partial(_checkpoints, trial.scaled(24))),
        "scan": _simulation_error([data], 1, partial(_scan, data)),
        "skewed": _simulation_error([data], 2, partial(_skewed, data)),
    }


def _rate(trial: Trial, row: Callable[[int], str], *options: object) -> float:
    count = trial.scaled(2_000_000)
    with testbed() as bed:
        with open(bed.root / "job.csv", "w") as trace:
            trace.write("time,op,path,offset,size\n")
            trace.writelines(f"{turn / 1e4:.4f},{row(turn)}\n" for turn in range(count))
        runs = [timed(lambda: ask_tierfs("simulate", bed.root / "job.csv", *options)) for _ in range(3)]
    return count / statistics.median(runs) / 1e6


def simulation_rate(trial: Trial) -> Figures:
    dice = random.Random(0)

    def streams(turn: int) -> str:
        return f"{'write' if turn % 4 == 3 else 'read'},file{turn % 4},{turn // 4 * 64 * KIB},{64 * KIB}"

    def skewed(_: int) -> str:
        return f"read,table,{int(4096 * dice.random() ** 4) * MIB},{MIB}"

    return {"streams": _rate(trial, streams, "--tier", "ram:1G"), "skewed": _rate(trial, skewed, "--tier", "ram:1G")}


def _blocks(block_bytes: int, count: int, root: Path) -> None:
    fd, buffers = os.open(root / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT, 0o644), [aligned(block_bytes)]
    for call in (os.pwritev, os.preadv):
        for block in range(count):
            call(fd, buffers, block * block_bytes)
    os.close(fd)


def _traced_over_plain(job: Callable[[Path], object]) -> float:
    """The median over six rounds on two mounts. In a round each goes first once, since the order has a cost."""
    with testbed() as bed:
        options = ("--tier", f"ram:1G:{bed.root}", "--flush", "exit")
        with (
            bed.mounted(bed.store, *options, name="plain") as plain,
            bed.mounted(folder(bed.root / "other"), *options, "--trace", bed.root / "job.csv") as traced,
        ):
            ratios = []
            for turn in range(6):
                seconds = {plain: 0.0, traced: 0.0}
                for root in (plain, traced, traced, plain) if turn % 2 else (traced, plain, plain, traced):
                    seconds[root] += timed(partial(job, folder(root / "work")))
                    shutil.rmtree(root / "work")
                ratios.append(seconds[traced] / seconds[plain])
    return statistics.median(ratios)


def _cost_of_tracing(job: Callable[[Path], object]) -> float:
    """Two like mounts can differ by more than tracing costs, so there are nine pairs. A gain counts as no cost."""
    return max(0, 100 * (statistics.median(_traced_over_plain(job) for _ in range(9)) - 1))


def tracing(trial: Trial) -> Figures:
    return {
        "large": _cost_of_tracing(partial(_blocks, MIB, trial.scaled(64))),
        "small": _cost_of_tracing(partial(_blocks, 4 * KIB, trial.scaled(4096))),
        "files": _cost_of_tracing(lambda root: jobs.make_tree(root, 1, trial.scaled(500))),
    }
