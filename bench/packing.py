"""Measurements of tiers that compress and deduplicate."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from statistics import median

from . import jobs
from .systems import Setup, Trial
from .util import MIB, Figures, ask_tierfs, in_fresh_process, rivals, timed

PLAIN = "a plain tier"


def _log_blocks(count: int, seed: int) -> list[bytes]:
    text = b"".join(b"step %9d residual %.6e\n" % (step, 1 / (step + 1)) for step in range(40_000))
    return [(b"%d %d\n" % (seed, index) + text)[:MIB] for index in range(count)]


def _bursts(root: Path, mebibytes: int, rest_seconds: float) -> list[float]:
    """Writes a file, rests for as long as its packing takes, and removes the one before."""
    seconds = []
    for turn in range(7):
        blocks = _log_blocks(mebibytes, turn)
        seconds.append(timed(lambda: jobs.write_blocks(root / f"burst{turn}", blocks)))
        time.sleep(rest_seconds)
        (root / f"burst{turn - 1}").unlink(missing_ok=True)
    return seconds


def packed_bursts(trial: Trial) -> Figures:
    mebibytes = trial.scaled(128)

    def measure(keys: str) -> tuple[float, float]:
        with trial.started(Setup(hold=True, slow=False, ram_keys=keys)) as system:
            seconds = in_fresh_process(partial(_bursts, system.path, mebibytes, 2))
            tier = ask_tierfs("status", system.path)["tiers"][0]
        held = tier["dirty_bytes"] / (tier["dirty_bytes"] - tier["compression_saved_bytes"])
        return mebibytes * MIB / median(seconds) / 1e6, held

    figures: Figures = {}
    for codec in ("lz4", "zstd"):
        figures[rivals(codec, PLAIN)], _ = measure("dedup = false")
        figures[codec], figures[f"{codec} held"] = measure(f'compress = "{codec}"\ndedup = true')
    return figures
