"""The command line of scripts/experiments."""

from __future__ import annotations

import argparse
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..util import Failure, folder
from .catalog import EXPERIMENTS, Experiment
from .report import Results, markdown, save_plot
from .systems import measure


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/experiments",
        description="Repeats the papers' experiments on emulated devices, prints Markdown tables and draws plots.",
        epilog="The status is 1 if a system failed or gave wrong data. A missed target shows only in a table.",
    )
    parser.add_argument(
        "--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS), metavar="NAME", help="of: %(choices)s"
    )
    parser.add_argument("--plots", type=Path, default=Path("docs/plots"), metavar="DIR", help="default: %(default)s")
    return parser.parse_args()


def conduct(experiment: Experiment) -> Results:
    """Runs that only wait for the slowest device go side by side, and then the others one at a time."""
    runs = [(case, system) for case in experiment.cases for system in experiment.systems]
    with ThreadPoolExecutor(len(runs)) as threads:
        sleepy = {(case.name, each.name): threads.submit(measure, case, each) for case, each in runs if each.sleepy}
    times = {key: future.result() for key, future in sleepy.items()}
    times |= {(case.name, each.name): measure(case, each) for case, each in runs if not each.sleepy}
    return Results(experiment, times)


def main() -> None:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Either signal unmounts on the way out.
    for name in arguments.only:
        results = conduct(EXPERIMENTS[name])
        save_plot(results, folder(arguments.plots) / f"{name}.svg")
        print(markdown(results), end="\n\n", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"scripts/experiments: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
