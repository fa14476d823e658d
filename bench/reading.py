"""Measurements of reading cold data that is larger than the tiers."""

from __future__ import annotations

import random
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from . import jobs
from .samples import Sample, read_all, write_all
from .slow_directory import BYTES_PER_SECOND
from .systems import Setup, System, Trial
from .util import KIB, MIB, Failure, Figures, folder, in_fresh_process, run, timed, timed_alone, timed_together

COMPUTE_SECONDS = MIB / BYTES_PER_SECOND  # For each MiB: as long as its transfer.
READ_MEBIBYTES = 144  # Twice the tiers.


def _small_tiers(trial: Trial) -> Setup:
    return Setup(ram=trial.tier_size(24), disk=trial.tier_size(48))


@contextmanager
def started_over(trial: Trial, samples: list[Sample]) -> Iterator[System]:
    with trial.prepared(_small_tiers(trial)) as system:
        write_all(system.store, samples)
        system.start_over_old_files()
        yield system


def _time_of_pass(system: System, sample: Sample, order: Sequence[int]) -> float:
    return timed_alone(partial(sample.read, system.path, order, compute_seconds=COMPUTE_SECONDS))


def _time_of_second_pass(path: Path, sample: Sample, order: Sequence[int]) -> float:
    jobs.drop_page_cache(path / sample.name)  # Only now, or this open would give the prefetcher a head start.
    return timed(lambda: sample.read(path, order, compute_seconds=COMPUTE_SECONDS))


def _fetched_bytes(system: System) -> int:
    time.sleep(0.2)  # What is still on its way counts too.
    return system.slow_directory.read_bytes()


def patterns(trial: Trial) -> Figures:
    blocks = trial.scaled(READ_MEBIBYTES)
    orders = {
        Sample("forward", blocks * MIB): range(blocks),
        Sample("backward", blocks * MIB): range(blocks)[::-1],
        Sample("strided", 3 * blocks * MIB): range(0, 3 * blocks, 3),
    }
    with started_over(trial, list(orders)) as system:
        return {sample.name: _time_of_pass(system, sample, order) for sample, order in orders.items()}


def shuffled(trial: Trial) -> Figures:
    blocks = trial.scaled(READ_MEBIBYTES)
    sample, order = Sample("shuffled", blocks * MIB), random.Random(0).sample(range(blocks), blocks)
    with started_over(trial, [sample]) as system:
        _time_of_pass(system, sample, order)
        return {"second": in_fresh_process(partial(_time_of_second_pass, system.path, sample, order))}


def next_file(trial: Trial) -> Figures:
    frames = [Sample(f"frames/frame_{index}.raw", MIB) for index in range(trial.scaled(READ_MEBIBYTES))]
    with started_over(trial, frames) as system:
        return {"time": timed_alone(partial(read_all, system.path, frames, COMPUTE_SECONDS))}


def four_readers(trial: Trial) -> Figures:
    sample = Sample("shared", trial.scaled(READ_MEBIBYTES) * MIB)
    with started_over(trial, [sample]) as system:
        reader = partial(sample.read, system.path, compute_seconds=COMPUTE_SECONDS)
        seconds = timed_together([reader] * 4, stagger_seconds=0.05 * trial.scale)
        return {"time": seconds, "fetches": _fetched_bytes(system) / sample.size}


def random_reads(trial: Trial) -> Figures:
    sample, block_bytes = Sample("table", trial.scaled(512) * MIB), 64 * KIB
    blocks = random.Random(0).sample(range(sample.size // block_bytes), trial.scaled(600))
    with started_over(trial, [sample]) as system:
        seconds = timed_alone(partial(sample.read, system.path, blocks, block_bytes))
        return {"time": seconds, "fetched": _fetched_bytes(system) / MIB}


def grep(trial: Trial) -> Figures:
    texts = {f"d{index % 10}/f{index}.txt": f"needle {index}" for index in range(trial.scaled(500))}
    with trial.prepared(_small_tiers(trial)) as system:
        for name, text in texts.items():
            folder((system.store / name).parent)
            (system.store / name).write_text("hay\n" * 970 + text + "\n")
        system.start_over_old_files()
        start = time.perf_counter()
        found = run("grep", "-r", "-v", "-x", "hay", system.path)
        seconds = time.perf_counter() - start
        if sorted(found.splitlines()) != sorted(f"{system.path / name}:{text}" for name, text in texts.items()):
            raise Failure("grep did not find what the files hold")
    return {"time": seconds}
