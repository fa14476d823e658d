"""The hierarchies that a job runs on, and one run."""

from __future__ import annotations

import time
from contextlib import nullcontext
from dataclasses import dataclass

from ..samples import Sample, read_all, write_all
from ..testbed import Job, Tier, run_ranks, testbed
from ..util import BUILD, let_files_age, run, timed
from .jobs import RANKS

SLOWDOWN = 10  # So that a FUSE mount on two cores keeps up with the emulated RAM.


@dataclass(frozen=True)
class System:
    name: str
    tiers: tuple[Tier, ...] = ()  # With none, the job uses the backing device directly.
    options: tuple[str, ...] = ()
    backing: tuple[str, ...] = ("--device", "hdd", "--link", "10gbe")
    sleepy: bool = False  # Its time goes to the slowest device, so it can share the processors with other runs.


@dataclass(frozen=True)
class Case:
    name: str
    job: Job
    inputs: tuple[Sample, ...] = ()
    outputs: tuple[Sample, ...] = ()  # What must have landed.


@dataclass(frozen=True)
class Times:
    """In seconds. The first two are means over the ranks."""

    reading: float
    writing: float
    job: float
    drain: float


def measure(case: Case, system: System) -> Times:
    with testbed() as bed:
        write_all(bed.store, list(case.inputs))
        if case.inputs:
            let_files_age()
        device = bed.emulate(*system.backing, "--slowdown", SLOWDOWN)
        options = ("--config", bed.configure(system.tiers), "--slowdown", SLOWDOWN, *system.options)
        with bed.mounted(device, *options) if system.tiers else nullcontext(device) as path:
            start = time.perf_counter()
            ranks = run_ranks(path, RANKS, case.job)
            job_seconds = time.perf_counter() - start
            drain_seconds = timed(lambda: run(BUILD / "tierfs", "flush", path)) if system.tiers else 0
        read_all(bed.store, list(case.outputs))
    return Times(
        reading=sum(rank.read_seconds for rank in ranks) / RANKS,
        writing=sum(rank.write_seconds for rank in ranks) / RANKS,
        job=job_seconds,
        drain=drain_seconds,
    )
