"""Measurements of trees of small files that are read again and again: data sets, software and sources."""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from . import software
from .samples import Sample, read_all, write_all
from .systems import Setup, System, Trial
from .util import BUILD, Figures, folder, run, timed, timed_alone

FILES, COPIED_FILES, SAMPLES, SOURCES = 2000, 400, 1000, 100
SAMPLE_BYTES, COMPUTE_SECONDS = 100_000, 0.001
STALE_SECONDS = 1.5  # By default a name is believed for a second.
ON_GLUSTERFS = Setup(glusterfs=True)


@contextmanager
def _started_over(trial: Trial, fill: Callable[[Path], object], setup: Setup = Setup()) -> Iterator[System]:
    """The system, with what `fill` has made at `tree`."""
    with trial.prepared(setup) as system:
        fill(folder(system.store / "tree"))
        system.start_over_old_files()
        yield system


def _counted(system: System, name: str, job: Callable[[], float]) -> Figures:
    """The seconds that the job gives, and its backing requests. It starts once all that is known is stale."""
    if system.name != "tmpfs":
        time.sleep(STALE_SECONDS)
    before = system.backing_requests()
    seconds = job()
    time.sleep(0.1)  # What is still on its way counts too.
    return {name: seconds, f"{name} requests": system.backing_requests() - before}


def _name_time(work: str, files: int, root: Path) -> float:
    return float(run(BUILD / "name_time", work, root, files))


def cached_tree(trial: Trial) -> Figures:
    files = trial.scaled(FILES)
    figures: Figures = {}
    with _started_over(trial, partial(_name_time, "create", files)) as system:
        tree = system.path / "tree"
        if system.name != "direct":  # It has no cache to fill.
            _name_time("open", files, tree)
        for work in ("stat", "open", "remove"):
            figures |= _counted(system, work, partial(_name_time, work, files, tree))
    return figures


def trusted_tree(trial: Trial) -> Figures:
    files = trial.scaled(FILES)
    with _started_over(trial, partial(_name_time, "create", files)) as system:

        def seconds_of(work: str, turns: int = 1) -> float:
            return median(_name_time(work, files, system.path / "tree") for _ in range(turns))

        def whole_pass() -> float:
            return sum(map(seconds_of, ("stat", "miss", "open")))

        whole_pass()
        return {**_counted(system, "pass", whole_pass), **{work: seconds_of(work, 5) for work in ("stat", "miss")}}


def source_tree(trial: Trial) -> Figures:
    def fill(root: Path) -> None:
        software.make_project(root, trial.scaled(SOURCES))
        software.make(root)

    figures: Figures = {}
    with _started_over(trial, fill) as system:
        for name, job in (("status", software.git_status), ("make", software.make_nothing)):
            job(system.path / "tree")
            figures |= _counted(system, name, partial(timed, partial(job, system.path / "tree")))
    return figures


def imports(trial: Trial, setup: Setup = Setup()) -> Figures:
    with _started_over(trial, software.copy_packages, setup) as system:
        job = partial(timed, partial(software.import_packages, system.path / "tree"))
        return _counted(system, "cold", job) | _counted(system, "warm", job)


def epochs(trial: Trial, setup: Setup = Setup()) -> Figures:
    samples = [Sample(f"class{index % 10}/{index}.raw", SAMPLE_BYTES) for index in range(trial.scaled(SAMPLES))]
    figures: Figures = {}
    with _started_over(trial, partial(write_all, samples=samples), setup) as system:
        for name in ("first", "later"):
            order = random.Random(name).sample(samples, len(samples))
            epoch = partial(read_all, system.path / "tree", order, COMPUTE_SECONDS)
            figures |= _counted(system, name, partial(timed_alone, epoch))
    return figures


def small_copy(trial: Trial) -> Figures:
    files = trial.scaled(COPIED_FILES)
    with trial.started() as system:
        _name_time("create", files, source := folder(system.memory / "source"))
        before = system.backing_requests()
        # rclone refuses to set modes.
        run("cp", "-r" if system.name == "rclone" else "-a", source, system.path / "copy")
        system.drain()
        requests = system.backing_requests() - before
        _name_time("open", files, system.store / "copy")
    return {"requests": requests}


def creating(trial: Trial) -> Figures:
    """Direct access and rclone have the same rate for any number."""
    files = trial.scaled(FILES // 4 if trial.system_name in ("direct", "rclone") else 2 * FILES)
    with trial.started() as system:
        seconds = _name_time("create", files, folder(system.path / "tree"))
        system.drain()
        _name_time("open", files, system.store / "tree")
    return {"rate": files / seconds / 1000}


def glusterfs_imports(trial: Trial) -> Figures:
    return imports(trial, ON_GLUSTERFS)


def glusterfs_epochs(trial: Trial) -> Figures:
    return epochs(trial, ON_GLUSTERFS)


def glusterfs_build(trial: Trial) -> Figures:
    sources = trial.scaled(3 * SOURCES)
    with trial.started(ON_GLUSTERFS) as system:
        software.make_project(origin := folder(system.memory / "origin"), sources)
        before = system.backing_requests()
        seconds = timed(partial(software.clone_and_make, origin, system.path / "clone"))
        drain_seconds = timed(system.drain)
        requests = system.backing_requests() - before
        software.check_program(system.store / "clone", sources)
    return {"time": seconds, "with drain": seconds + drain_seconds, "with drain requests": requests}
