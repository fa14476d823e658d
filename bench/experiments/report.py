"""An experiment's results as a Markdown table and as an SVG plot."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from matplotlib import rc_context  # type: ignore[import]
from matplotlib.figure import Figure, SubFigure  # type: ignore[import]

from .catalog import Claim, Experiment
from .systems import Times

Bar = tuple[str, float, str]  # Its label, value and colour.
GREY, BLUE, ORANGE = "#999999", "#0072b2", "#e69f00"


@dataclass(frozen=True)
class Results:
    experiment: Experiment
    times: dict[tuple[str, str], Times]  # By case and system.

    def seconds(self, case: str, system: str) -> float:
        return self.experiment.seconds(self.times[case, system])

    def ratio(self, claim: Claim) -> float:
        cases, subject = self.experiment.cases, self.experiment.systems[-1].name
        baseline_seconds = sum(self.seconds(case.name, claim.baseline) for case in cases)
        return baseline_seconds / sum(self.seconds(case.name, subject) for case in cases)


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 99.5 else f"{value:.3g}"


def _verdict(results: Results, claim: Claim) -> str:
    ratio = results.ratio(claim)
    target = "" if claim.must is None else f"; must {claim.must:g}×: {'met' if ratio > claim.must else '**missed**'}"
    return f"- Over {claim.baseline}: {_number(ratio)}× (the paper: {claim.paper:g}×{target})"


def markdown(results: Results) -> str:
    experiment = results.experiment
    rows = [["Case", "System", experiment.measure, "Whole job", "Drain"], ["---"] * 5]
    for case in experiment.cases:
        for system in experiment.systems:
            times = results.times[case.name, system.name]
            seconds = (experiment.seconds(times), times.job, times.drain)
            rows.append([case.name, system.name, *(f"{_number(value)} s" if value else "" for value in seconds)])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    verdicts = "\n".join(_verdict(results, claim) for claim in experiment.claims)
    return f"## {experiment.title}\n\n{table}\n\n{verdicts}".strip()


def _panel(panel: SubFigure, shape: tuple[int, int], title: str, unit: str, groups: dict[str, list[Bar]]) -> None:
    """A row for each group, all on one linear scale. `shape` is the room: so many rows of so many bars."""
    panel.suptitle(title, size="medium", style="italic")
    rows, most_bars = shape
    longest = max(value for bars in groups.values() for _, value, _ in bars)
    for row, (heading, bars) in enumerate(groups.items(), 1):
        labels, values, colours = zip(*bars)
        plot = panel.add_subplot(rows, 1, row, xticks=[], frame_on=False)
        plot.bar_label(plot.barh(labels, values, color=colours), [_number(each) + unit for each in values], padding=4)
        plot.set_title(heading, loc="left", size="medium", weight="bold")
        plot.set(xlim=(0, 1.2 * longest), ylim=(most_bars - 0.5, -0.5))


def save_plot(results: Results, file: Path) -> None:
    """The times, and beside them our ratios against the paper's."""
    experiment = results.experiment
    times = {
        case.name: [
            (system.name, results.seconds(case.name, system.name), BLUE if len(system.tiers) > 1 else GREY)
            for system in experiment.systems
        ]
        for case in experiment.cases
    }
    ratios = {
        f"over {claim.baseline}": [("the paper", claim.paper, ORANGE), ("tierfs", results.ratio(claim), BLUE)]
        for claim in experiment.claims
    }
    rows, bars = shape = max(len(times), len(ratios)), len(experiment.systems)
    figure = Figure(figsize=(9.4, 0.6 + rows * (0.35 + 0.2 * bars)), layout="constrained")
    figure.suptitle(experiment.title, weight="bold")
    left, right = figure.subfigures(1, 2, width_ratios=(4, 3))
    _panel(left, shape, f"{experiment.measure}; shorter is better", " s", times)
    if ratios:
        _panel(right, shape, "Times faster; longer is better", "×", ratios)
    # Text stays text, and the same results give the same file.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "tierfs"}):
        figure.savefig(file, metadata={"Title": experiment.title, "Date": None})
