"""tidy.py BUILD FILE...: runs clang-tidy, from the top of the checkout, on what has not passed it before.

A pass is remembered under a hash of the tool, its configuration, the flags and every file that the
source includes. No part of that names the checkout, so all clones share what is remembered.
"""

from __future__ import annotations

import functools
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

TIDY = "clang-tidy-22"  # Unlike 19 it leaves system headers out, which were over half of the work.
PASSES = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tierfs" / "tidy"
# What only shapes the compiler's output is left out, so that it does not split the cache.
KEPT_FLAGS = ("-I", "-D", "-std=", "-isystem")
# Our C defines functions of the C library, names things as that does, and its comparisons give integers.
NOT_FOR_C = (
    "-modernize-*,-misc-use-internal-linkage,-readability-identifier-naming,"
    "-readability-implicit-bool-conversion,-readability-inconsistent-declaration-parameter-name"
)


@dataclass(frozen=True)
class Unit:
    """One run of clang-tidy."""

    file: str
    flags: list[str]
    inputs: list[str]  # Empty if the file cannot be preprocessed.


def read_flags(build: Path) -> dict[str, list[str]]:
    """The flags of each source that CMake knows, with paths relative to the checkout."""
    flags = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"].replace("-isystem ", "-isystem"))
        kept = [word.replace(os.getcwd(), ".") for word in words if word.startswith(KEPT_FLAGS)]
        flags[os.path.relpath(os.path.realpath(entry["file"]))] = ["-xc" if entry["file"].endswith(".c") else "-xc++", *kept]
    return flags


@functools.cache
def includes_of(unit: str) -> list[str]:
    return re.findall(r'^#include "(.+\.cc)"', Path(unit).read_text(), re.MULTILINE)


def compiled_as(source: str, known_flags: dict[str, list[str]]) -> str:
    """The unit that CMake made of this source and its neighbours, or else the source itself."""
    return next((unit for unit in known_flags if source in includes_of(unit)), source)


def scan(file: str, known_flags: dict[str, list[str]]) -> Unit:
    """A file that CMake does not compile borrows the flags of the source whose path is most like its own."""
    nearest = max(known_flags, key=lambda unit: len(os.path.commonprefix([[*includes_of(unit), unit][0], file])))
    flags = known_flags.get(file, known_flags[nearest])
    rule = subprocess.run(["g++", "-M", "-w", *flags, file], capture_output=True, text=True, check=False)
    inputs = shlex.split(rule.stdout.replace("\\\n", " "))[1:] if rule.returncode == 0 else []
    return Unit(file, flags, [os.path.normpath(path) for path in inputs])


@functools.cache
def content_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@functools.cache
def tool_version() -> str:
    return subprocess.run([TIDY, "--version"], capture_output=True, text=True, check=True).stdout.splitlines()[0]


def pass_marker(unit: Unit) -> Path:
    configs = [str(folder / ".clang-tidy") for folder in Path(unit.file).parents]
    contents = [(path, content_hash(path)) for path in [*filter(os.path.exists, configs), *unit.inputs]]
    key = json.dumps([tool_version(), content_hash(__file__), unit.flags, contents])
    return PASSES / hashlib.sha256(key.encode()).hexdigest()


def check(unit: Unit) -> bool:
    checks = [f"--checks={NOT_FOR_C}"] if "-xc" in unit.flags else []
    command = [TIDY, "--quiet", *checks, unit.file, "--", "-Wno-everything", "-Wthread-safety-analysis", *unit.flags]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode != 0:
        print(done.stdout or done.stderr, end="", flush=True)
    elif unit.inputs:
        pass_marker(unit).touch()
    return done.returncode == 0


def main(build: str, *files: str) -> int:
    PASSES.mkdir(parents=True, exist_ok=True)
    flags = read_flags(Path(build))
    scan_file = functools.partial(scan, known_flags=flags)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        units = list(pool.map(scan_file, {compiled_as(file, flags) for file in files if file.endswith((".c", ".cc"))}))
        # A header is checked with the sources that include it, and by itself only if none does.
        covered = {path for unit in units for path in [unit.file, *unit.inputs]}
        units += pool.map(scan_file, [file for file in files if file not in covered])
        stale = [unit for unit in units if not pass_marker(unit).exists()]
        # The longest first, so that no core is left alone with one at the end.
        stale.sort(key=lambda unit: -sum(os.path.getsize(path) for path in unit.inputs if path.endswith(".cc")))
        print(f"{len(stale)} to check, {len(units) - len(stale)} unchanged since they passed", flush=True)
        return 0 if all(list(pool.map(check, stale))) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
