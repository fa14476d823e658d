"""Measurements of pipelines, each beside the same job on a mount that has none."""

from __future__ import annotations

import math
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import median

from .jobs import write_blocks
from .systems import System, Tierfs, Trial
from .util import MIB, Failure, Figures, in_fresh_process, rivals, timed, use_memory

PLAIN = "no pipeline"
RULE = '[[rule]]\nmatch = "*.log"\nmode = "scratch"\npipeline = ["zstd"]\n'
DISTINCT_MEBIBYTES = 8  # More than zstd looks back, so that it gains nothing from their repeating.


def _solver_log() -> list[bytes]:
    """Blocks of 1 MiB of text that zstd shrinks to about a tenth."""
    lines = (
        f"step {line // 16:8d}  block {line % 16:2d}  iterations {20 + line * line % 7:3d}  "
        f"residual {abs(math.sin(line)):.12f}e-06  solver bicgstab  preconditioner ilu0  converged\n"
        for line in range(DISTINCT_MEBIBYTES * MIB // 100)
    )
    text = "".join(lines).encode()
    return [text[index * MIB : (index + 1) * MIB] for index in range(DISTINCT_MEBIBYTES)]


def _write_logs(root: Path, files: int, mebibytes: int) -> float:
    """Returns the seconds that it took."""
    blocks = list(islice(cycle(_solver_log()), mebibytes))
    return sum(timed(partial(write_blocks, root / f"rank{index}.log", blocks)) for index in range(files))


def _verify(system: System, piped: bool, files: int, mebibytes: int) -> None:
    wanted = b"".join(islice(cycle(_solver_log()), mebibytes))
    names = {f"rank{index}.log{'.zst' if piped else ''}" for index in range(files)}
    if {path.name for path in system.store.iterdir()} != names:
        raise Failure(f"{system.store} does not hold the right files")
    for path in map(system.store.joinpath, names):
        landed = subprocess.run(["zstd", "-dc", path], capture_output=True).stdout if piped else path.read_bytes()
        if landed != wanted:
            raise Failure(f"{path} does not hold what was written")


@contextmanager
def _mounted(trial: Trial, piped: bool) -> Iterator[System]:
    with trial.prepared() as system:
        assert isinstance(system, Tierfs)
        config = system.disk / "tierfs.toml"
        config.write_text(RULE if piped else "")
        system.options = ("--config", str(config))
        system.start()
        yield system


def _job(trial: Trial, piped: bool, files: int, mebibytes: int) -> tuple[float, float]:
    """The seconds of writing and of draining."""
    with _mounted(trial, piped) as system:
        use_memory(3 * files * mebibytes)
        writing = in_fresh_process(partial(_write_logs, system.path, files, mebibytes))
        draining = timed(system.drain)
        _verify(system, piped, files, mebibytes)
    return writing, draining


def pipelines(trial: Trial) -> Figures:
    """The burst lasts long enough for the first files' pipelines to be due while the last are written."""
    files, mebibytes, turns = 28, trial.scaled(32), 7
    jobs: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
    for turn in range(turns):
        for piped in (True, False) if turn % 2 == 0 else (False, True):
            jobs[piped].append(_job(trial, piped, files, mebibytes))

    def rate(piped: bool) -> float:
        return files * mebibytes * MIB / median(writing for writing, _ in jobs[piped]) / 1e6

    def whole(piped: bool) -> float:
        return median(writing + draining for writing, draining in jobs[piped])

    return {
        "burst": rate(True),
        rivals("burst", PLAIN): rate(False),
        "whole": whole(True),
        rivals("whole", PLAIN): whole(False),
    }
