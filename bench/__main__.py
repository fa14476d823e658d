"""The command line of scripts/bench."""

from __future__ import annotations

import argparse
import os
import platform
import signal
import sys
import time

from .families import GROUPS
from .slow_directory import BYTES_PER_SECOND, LATENCY_MS
from .systems import SYSTEMS, VARIANTS, Trial
from .table import markdown
from .util import GIB, Failure, Figures


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description="Measures tierfs beside other systems, and prints Markdown tables.",
        epilog="The status is 1 if a system failed or gave wrong data. A missed target shows only in a table.",
    )
    parser.add_argument(
        "--rows",
        nargs="+",
        choices=GROUPS,
        default=[name for name in GROUPS if name not in ("million", "huge-file") and "glusterfs" not in name],
        metavar="GROUP",
        help="of: %(choices)s (default: all but million, huge-file and those of scripts/bench-glusterfs)",
    )
    parser.add_argument(
        "--systems",
        nargs="+",
        choices=SYSTEMS,
        default=list(SYSTEMS),
        metavar="SYSTEM",
        help="of: %(choices)s (default: all); tierfs includes its variants, and a row's baseline is always measured",
    )
    parser.add_argument("--scale", type=float, default=1, help="shrinks sizes and counts, to try the harness")
    arguments = parser.parse_args()
    if not 0 < arguments.scale <= 1:
        parser.error("--scale must be above 0 and at most 1")
    if "tierfs" in arguments.systems:
        arguments.systems += [variant.name for variant in VARIANTS]
    return arguments


def measure(group: str, trial: Trial) -> Figures | None:
    print(f"{group} on {trial.system_name}: ", end="", file=sys.stderr, flush=True)
    start = time.monotonic()
    try:
        figures = GROUPS[group].measure(trial)
    except (Failure, OSError) as error:
        print(f"FAILED: {error}", file=sys.stderr)
        return None
    print(f"done in {time.monotonic() - start:.1f} s", file=sys.stderr)
    return figures


def conditions(scale: float) -> str:
    backing = "GlusterFS" if "BENCH_GLUSTERFS" in os.environ else f"{BYTES_PER_SECOND / 1e6:.0f} MB/s, {LATENCY_MS} ms"
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (
        f"{len(os.sched_getaffinity(0))} cores, {memory_bytes / GIB:.0f} GiB, Linux {platform.release()}. "
        f"Backing directory: {backing}."
        + (f" Sizes and counts are {scale} of what the rows say." if scale != 1 else "")
    )


def main() -> int:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Either signal unmounts on the way out.
    results = {
        group: {name: measure(group, Trial(name, arguments.scale)) for name in GROUPS[group].systems(arguments.systems)}
        for group in arguments.rows
    }
    print(f"{conditions(arguments.scale)}\n\n{markdown(results)}")
    return 0 if all(all(by_system.values()) for by_system in results.values()) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
