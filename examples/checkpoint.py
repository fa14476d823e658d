#!/usr/bin/env python3
"""Lands each checkpoint while the next step is computed, and removes the one before only when it has.

It runs the same with or without tierfs:

    tierfs run /lustre/proj /tmp/fast -- python3 checkpoint.py /tmp/fast
"""

from __future__ import annotations

import ctypes
import errno
import os
import sys
from array import array
from pathlib import Path

STEPS, CELLS = 4, 1 << 19
TIERFS_FLUSH, TIERFS_OUTSIDE = 1, -errno.ENODEV

Handle = ctypes.c_void_p
tierfs = ctypes.CDLL("libtierfs.so.0")
tierfs.tierfs_start.argtypes = [
    *(ctypes.c_int, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64),  # The action, the path and the range.
    *(ctypes.c_char_p, ctypes.POINTER(Handle)),
]
tierfs.tierfs_wait.argtypes = [Handle, ctypes.c_int]
tierfs.tierfs_release.argtypes = [Handle]


def check(result: int, path: Path) -> None:
    if result != 0:
        raise OSError(-result, os.strerror(-result), path)


def compute(cells: array[int]) -> array[int]:
    return array("Q", (cell + at for at, cell in enumerate(cells)))


def save(cells: array[int], path: Path) -> Handle:
    """Returns what to wait for, which is null if the checkpoint is durable already."""
    landing = Handle()
    with path.open("wb") as file:
        file.write(cells)
        file.flush()
        result = tierfs.tierfs_start(TIERFS_FLUSH, bytes(path), 0, 0, None, ctypes.byref(landing))
        if result == TIERFS_OUTSIDE:
            os.fsync(file)
        else:
            check(result, path)
    return landing


def confirm(landing: Handle, path: Path) -> None:
    if landing:
        result = tierfs.tierfs_wait(landing, -1)
        tierfs.tierfs_release(landing)
        check(result, path)


def main(folder: Path) -> None:
    cells = compute(array("Q", [0]) * CELLS)
    for step in range(1, STEPS + 1):
        path = folder / f"step{step}.chk"
        landing = save(cells, path)
        if step < STEPS:
            cells = compute(cells)
        confirm(landing, path)
        print(f"step {step} is safe")
        (folder / f"step{step - 1}.chk").unlink(missing_ok=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(f"usage: {sys.argv[0]} FOLDER")
    main(Path(sys.argv[1]))
