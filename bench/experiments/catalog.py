"""Each experiment: its cases, its systems, and what the paper found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..testbed import Tier
from . import jobs
from .systems import Case, System, Times


@dataclass(frozen=True)
class Claim:
    """How many times longer `baseline` takes than the experiment's last system, over all of its cases."""

    baseline: str
    paper: float
    must: float | None = None


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    measure: str
    seconds: Callable[[Times], float]
    cases: tuple[Case, ...]
    systems: tuple[System, ...]
    claims: tuple[Claim, ...] = ()


def _in_io(times: Times) -> float:
    return times.reading + times.writing


# The capacities of Table 1's devices are as 1 to 9.4 to 12.5. A job writes four times what RAM holds.
RAM, NVME, SSD = Tier("ram", 16), Tier("nvme", 150), Tier("ssd", 200)
DIRECT = System("direct", sleepy=True)
BURST_BUFFER = System("burst buffer", (SSD,))
TIERFS = System("tierfs", (RAM, NVME, SSD))

CHECKPOINTS = tuple(jobs.checkpoint(step, number) for step in range(jobs.STEPS) for number in range(jobs.RANKS))
HISTORIES = tuple(map(jobs.history, range(jobs.RANKS)))
SHARED_FILES = tuple(map(jobs.shared_file, range(jobs.STEPS)))
INTENSITIES = {"data-intensive": 0.4, "balanced": 1.6, "compute-intensive": 3.2}  # Seconds of computation a step.

ALTERNATING = Experiment(
    "alternating",
    "Alternating computation and writes, a file for each process",
    "Time in writes",
    _in_io,
    tuple(Case(name, partial(jobs.append, seconds), outputs=HISTORIES) for name, seconds in INTENSITIES.items()),
    (DIRECT, BURST_BUFFER, TIERFS),
    (Claim(DIRECT.name, 8, 16), Claim(BURST_BUFFER.name, 2, 3)),
)

NEW_FILES = replace(
    ALTERNATING,
    name="alternating-new-files",
    title="Alternating computation and writes, new files at each step",
    cases=tuple(
        Case(name, partial(jobs.alternate, seconds), outputs=CHECKPOINTS) for name, seconds in INTENSITIES.items()
    ),
)

REREADS = Experiment(
    "repeated-reads",
    "Repeated reads",
    "Time in reads",
    lambda times: times.reading,
    tuple(Case(name, partial(jobs.reread, times)) for name, times in (("once", 1), ("4 times", 4), ("16 times", 16))),
    (
        DIRECT,
        replace(BURST_BUFFER, options=("--mode", "scratch")),
        *(
            replace(TIERFS, name=f"tierfs, {policy}", options=("--mode", "scratch", "--policy", policy))
            for policy in ("hot", "recent")
        ),
    ),
    (Claim(DIRECT.name, 38, 38), Claim(BURST_BUFFER.name, 11, 11)),
)

VPIC = Experiment(
    "vpic",
    "VPIC-like writes",
    "Time in writes",
    _in_io,
    (Case("write", partial(jobs.simulate, False), outputs=SHARED_FILES),),
    (DIRECT, BURST_BUFFER, TIERFS),
    (Claim(DIRECT.name, 5, 5), Claim(BURST_BUFFER.name, 2)),
)

HACC = Experiment(
    "hacc",
    "HACC-like write and read back",
    "Time in writes and reads",
    _in_io,
    (Case("write, read", partial(jobs.simulate, True), outputs=SHARED_FILES),),
    (DIRECT, BURST_BUFFER, TIERFS),
    (Claim(DIRECT.name, 7.5, 7.5), Claim(BURST_BUFFER.name, 2)),
)


def _fetchers(mebibytes: int) -> tuple[System, ...]:
    """The input is on the burst buffer, and RAM and NVMe hold a quarter of it each."""
    tierfs = System("tierfs", (Tier("ram", mebibytes), Tier("nvme", mebibytes)), backing=("--device", "ssd"))
    unaided = replace(tierfs, name="no prefetching", options=("--prefetch", "off"))
    return (replace(tierfs, name=BURST_BUFFER.name, tiers=()), unaided, tierfs)


FOUR_PROGRAMS = Experiment(
    "four-programs",
    "Four programs on one data set",
    "Time in reads",
    _in_io,
    tuple(
        Case(f"{pattern}, {load}", partial(jobs.analyse, pattern, seconds), (jobs.DATA_SET,))
        for load, seconds in jobs.LOADS.items()
        for pattern in jobs.PATTERNS
    ),
    _fetchers(16),
    (Claim("no prefetching", 2),),
)

WRF = Experiment(
    "wrf",
    "WRF-like passes",
    "Time in reads",
    _in_io,
    tuple(Case(load, partial(jobs.forecast, seconds), tuple(jobs.WEATHER)) for load, seconds in jobs.LOADS.items()),
    _fetchers(8),
    (Claim("no prefetching", 2),),
)

LAYOUTS = {"DKRZ": (Tier("ram", 8),), "DAOS": (Tier("ram", 8), Tier("nvram", 24), Tier("ssd", 160))}
LUSTRE = ("--device", "hdd", "--link", "ib-fdr")

THESIS = Experiment(
    "layouts",
    "Tier layouts and eviction",
    "Time in writes and reads",
    _in_io,
    (Case("solver", jobs.solve, (jobs.DATA_SET,), CHECKPOINTS[: 3 * jobs.RANKS]),),
    (
        replace(DIRECT, backing=LUSTRE),
        replace(BURST_BUFFER, backing=LUSTRE, sleepy=True),
        *(
            System(f"{layout}, {eviction}", tiers, ("--eviction", eviction), LUSTRE, sleepy=True)
            for layout, tiers in LAYOUTS.items()
            for eviction in ("random", "lru", "heat")
        ),
    ),
)

EXPERIMENTS = {each.name: each for each in (ALTERNATING, NEW_FILES, REREADS, VPIC, HACC, FOUR_PROGRAMS, WRF, THESIS)}
