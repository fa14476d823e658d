"""Measurements of tiers that compress and deduplicate."""

from __future__ import annotations

import time
from contextlib import ExitStack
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


def _bursts(roots: list[Path], mebibytes: int, rest_seconds: float) -> list[float]:
    """In each root in turn: writes a file, rests for as long as its packing takes, and removes the one before."""
    seconds: dict[Path, list[float]] = {root: [] for root in roots}
    for turn in range(15):
        blocks = _log_blocks(mebibytes, turn)
        for root in roots[turn % len(roots) :] + roots[: turn % len(roots)]:
            seconds[root].append(timed(lambda: jobs.write_blocks(root / f"burst{turn}", blocks)))
            time.sleep(rest_seconds)
            (root / f"burst{turn - 1}").unlink(missing_ok=True)
    return [median(seconds[root]) for root in roots]


def packed_bursts(trial: Trial) -> Figures:
    mebibytes, codecs = trial.scaled(128), ("lz4", "zstd")
    keys = ["dedup = false", *(f'compress = "{codec}"\ndedup = true' for codec in codecs)]
    figures: Figures = {}
    with ExitStack() as stack:
        roots = [stack.enter_context(trial.started(Setup(hold=True, slow=False, ram_keys=key))).path for key in keys]
        medians = in_fresh_process(partial(_bursts, roots, mebibytes, 1.5))
        plain, *rates = (mebibytes * MIB / seconds / 1e6 for seconds in medians)
        for codec, root, rate in zip(codecs, roots[1:], rates):
            tier = ask_tierfs("status", root)["tiers"][0]
            held = tier["dirty_bytes"] / (tier["dirty_bytes"] - tier["compression_saved_bytes"])
            figures |= {codec: rate, rivals(codec, PLAIN): plain, f"{codec} held": held}
    return figures
