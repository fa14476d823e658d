#!/usr/bin/env python3
"""Reads a file's records in a new random order in each epoch, and tells tierfs the order first.

It runs the same with or without tierfs:

    tierfs run /lustre/proj /tmp/fast -- python3 shuffle.py /tmp/fast/samples.bin
"""

from __future__ import annotations

import ctypes
import errno
import os
import random
import sys
from pathlib import Path

EPOCHS, RECORD_BYTES = 2, 256 * 1024
TIERFS_OUTSIDE = -errno.ENODEV


class Range(ctypes.Structure):
    _fields_ = [("offset", ctypes.c_int64), ("length", ctypes.c_int64)]


tierfs = ctypes.CDLL("libtierfs.so.0")
tierfs.tierfs_announce.argtypes = [ctypes.c_char_p, ctypes.POINTER(Range), ctypes.c_size_t]
tierfs.tierfs_withdraw.argtypes = [ctypes.c_char_p]


def announce(path: Path, offsets: list[int]) -> None:
    ranges = (Range * len(offsets))(*(Range(offset, RECORD_BYTES) for offset in offsets))
    # What the kernel's cache served of the last epoch, tierfs still takes to be unread.
    result = tierfs.tierfs_withdraw(bytes(path)) or tierfs.tierfs_announce(bytes(path), ranges, len(ranges))
    # Without it the reads are only slower.
    if result not in (0, TIERFS_OUTSIDE):
        print(f"cannot announce: {os.strerror(-result)}", file=sys.stderr)


def train(record: bytes) -> int:
    return sum(record)


def main(path: Path) -> None:
    offsets = list(range(0, path.stat().st_size, RECORD_BYTES))
    for epoch in range(1, EPOCHS + 1):
        random.shuffle(offsets)
        announce(path, offsets)
        with path.open("rb", buffering=0) as file:
            # Otherwise the kernel reads ahead of each record, where nothing has been fetched.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
            total = sum(train(os.pread(file.fileno(), RECORD_BYTES, offset)) for offset in offsets)
        print(f"epoch {epoch}: the bytes add up to {total}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(f"usage: {sys.argv[0]} FILE")
    main(Path(sys.argv[1]))
