"""Measurements of random reads whose order the job announces through libtierfs."""

from __future__ import annotations

import ctypes
import errno
import os
import random
import time
from functools import partial
from pathlib import Path

from .reading import COMPUTE_SECONDS, READ_MEBIBYTES, started_over
from .samples import Sample
from .systems import Trial
from .util import BUILD, KIB, MIB, Failure, Figures, timed_alone

BLOCK_BYTES = {"large": MIB, "small": 128 * KIB}


def _announce(path: Path, offsets: list[int], length: int) -> None:
    ranges = (ctypes.c_int64 * (2 * len(offsets)))(*(number for offset in offsets for number in (offset, length)))
    library = ctypes.CDLL(str(BUILD / "libtierfs.so.0"))
    result = library.tierfs_announce(bytes(path), ranges, ctypes.c_size_t(len(offsets)))
    if result not in (0, -errno.ENODEV):
        raise Failure(f"cannot announce the reads of {path}: {os.strerror(-result)}")


def _read_shuffled(root: Path, sample: Sample, block_bytes: int) -> None:
    """As examples/shuffle.py does, on any system. It computes after each MiB."""
    offsets = random.Random(0).sample(range(0, sample.size, block_bytes), sample.size // block_bytes)
    _announce(root / sample.name, offsets, block_bytes)
    with (root / sample.name).open("rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        for count, offset in enumerate(offsets, 1):
            sample.check(root, offset, block_bytes, os.pread(file.fileno(), block_bytes, offset))
            if count * block_bytes % MIB == 0:
                time.sleep(COMPUTE_SECONDS)


def announced(trial: Trial) -> Figures:
    samples = [Sample(name, trial.scaled(READ_MEBIBYTES) * MIB) for name in BLOCK_BYTES]
    with started_over(trial, samples) as system:
        return {
            sample.name: timed_alone(partial(_read_shuffled, system.path, sample, BLOCK_BYTES[sample.name]))
            for sample in samples
        }
