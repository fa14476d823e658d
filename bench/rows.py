"""What the report is made of: rows, in groups that are measured together, in families that share a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from .systems import SYSTEMS, Trial
from .util import Figures

# Sets a system up, runs jobs on it, checks what they left, and names its figures.
Measurement = Callable[[Trial], Figures]


@dataclass(frozen=True)
class Unit:
    symbol: str
    more_is_better: bool


RATE, SHARE, MILLIONS_A_SECOND = Unit("MB/s", True), Unit("", True), Unit("million/s", True)
SECONDS, NANOSECONDS, MS_A_SECOND = Unit("s", False), Unit("ns", False), Unit("ms/s", False)
MEBIBYTES, TIMES, PERCENT = Unit("MiB", False), Unit("", False), Unit("%", False)
BYTES, THOUSANDS_A_SECOND = Unit("B", False), Unit("thousand/s", True)
REQUESTS = Unit("requests", False)


@dataclass(frozen=True)
class Row:
    """With a baseline, the targets are for how many times better than that system's a figure is."""

    title: str
    figure: str
    unit: Unit
    baseline: str | None = None
    must: float | None = None
    aim: float | None = None
    systems: tuple[str, ...] = ()  # By default, all of its family's.
    slowdown: bool = False  # The targets are for how many times worse than the baseline's it may be.
    judged: tuple[str, ...] = ("tierfs",)  # Those that must meet the targets.
    winner: str | None = None  # In place of targets: the one that must do best.
    versus: str | None = None  # In place of a baseline: a rival whose figure the same measurement gives.


@dataclass(frozen=True)
class Group:
    """The rows that one measurement gives."""

    name: str
    measure: Measurement
    rows: tuple[Row, ...]

    @staticmethod
    def of(measure: Measurement, *rows: Row) -> Group:
        return Group(measure.__name__.replace("_", "-"), measure, rows)

    def systems(self, chosen: list[str]) -> list[str]:
        """The chosen systems that a row applies to, and their baselines."""
        wanted = {name for row in self.rows for name in row.systems if name in chosen}
        baselines = {row.baseline for row in self.rows if wanted}
        return [name for name in SYSTEMS if name in wanted or name in baselines]


@dataclass(frozen=True)
class Family:
    title: str
    systems: tuple[str, ...]
    groups: tuple[Group, ...]
    contest: bool  # The best of each row is marked.

    @staticmethod
    def of(title: str, systems: tuple[str, ...], *groups: Group, contest: bool = False) -> Family:
        def completed(group: Group) -> Group:
            return replace(group, rows=tuple(replace(row, systems=row.systems or systems) for row in group.rows))

        return Family(title, systems, tuple(map(completed, groups)), contest)
