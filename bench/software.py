"""Trees of software for jobs to use: Python packages, and a C project under git."""

from __future__ import annotations

import shutil
from pathlib import Path

from .util import Failure, folder, run

DEBIANS_PACKAGES = Path("/usr/lib/python3/dist-packages")
PACKAGES = ("numpy", "scipy", "pandas", "h5py")
DEPENDENCIES = ("dateutil", "pytz")
MODULES = (*PACKAGES, "scipy.linalg", "scipy.optimize", "scipy.sparse")
SOURCES_IN_FOLDER, HEADERS_OF_SOURCE = 20, 4
GIT = ("git", "-c", "user.name=bench", "-c", "user.email=bench@example.org", "-c", "gc.auto=0")

MAKEFILE = """\
objects := $(patsubst %.c,%.o,$(wildcard part*/*.c))
program: main.o $(objects)
\t$(CC) -o $@ $^
%.o: %.c
\t$(CC) -MMD -c -o $@ $<
-include $(objects:.o=.d)
"""


def copy_packages(root: Path) -> None:
    """With their compiled files, and without their own tests, except for h5py, which imports those."""
    for name in PACKAGES + DEPENDENCIES:
        left_out = None if name == "h5py" else shutil.ignore_patterns("tests")
        shutil.copytree(DEBIANS_PACKAGES / name, root / name, ignore=left_out)


def import_packages(root: Path) -> None:
    script = f"import {', '.join(MODULES)}; print({', '.join(f'{name}.__file__' for name in PACKAGES)}, sep='\\n')"
    files = run("env", f"PYTHONPATH={root}", "/usr/bin/python3", "-B", "-c", script).splitlines()
    if not all(Path(file).is_relative_to(root) for file in files):
        raise Failure(f"Python did not take its packages from {root}")


def make_project(root: Path, sources: int) -> None:
    """A repository of a program that prints how many sources it has."""
    for index in range(sources):
        part = folder(root / f"part{index // SOURCES_IN_FOLDER}")
        headers = [part / f"unit{index}_{number}.h" for number in range(HEADERS_OF_SOURCE)]
        for header in headers:
            header.write_text("".join(f"int {header.stem}_{line}(void);\n" for line in range(100)))
        includes = "".join(f'#include "{header.name}"\n' for header in headers)
        (part / f"unit{index}.c").write_text(f"{includes}int unit{index}(void) {{ return 1; }}\n")
    declarations = "".join(f"int unit{index}(void);\n" for index in range(sources))
    total = " + ".join(f"unit{index}()" for index in range(sources))
    (root / "main.c").write_text(f'#include <stdio.h>\n{declarations}int main(void) {{ printf("%d", {total}); }}\n')
    (root / "Makefile").write_text(MAKEFILE)
    (root / ".gitignore").write_text("*.o\n*.d\nprogram\n")
    for words in (("init", "-q"), ("add", "."), ("commit", "-q", "-m", "All")):
        run(*GIT, "-C", root, *words)


def make(root: Path) -> str:
    return run("env", "LC_ALL=C", "make", "-C", root, "-j2", "CC=gcc")


def make_nothing(root: Path) -> None:
    if "is up to date" not in make(root):
        raise Failure(f"make found work to do in {root}")


def git_status(root: Path) -> None:
    if run(*GIT, "-C", root, "status", "--porcelain"):
        raise Failure(f"git found changes in {root}")


def clone_and_make(origin: Path, root: Path) -> None:
    run(*GIT, "clone", "-q", "--no-hardlinks", origin, root)
    make(root)


def check_program(root: Path, sources: int) -> None:
    if run(root / "program") != str(sources):
        raise Failure(f"the program that was built in {root} is wrong")
