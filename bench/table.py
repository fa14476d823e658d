"""Prints the report."""

from __future__ import annotations

import math

from .families import FAMILIES
from .rows import Family, Row
from .util import Figures, rivals

# A group's figures by system. None is a system that failed.
Results = dict[str, Figures | None]


def _number(value: float) -> str:
    """A count as it is. Otherwise at least three significant digits, and no exponent."""
    if isinstance(value, int):
        return f"{value:,}"
    decimals = max(0, 2 - math.floor(math.log10(value))) if value > 0 else 0
    return f"{value:,.{min(decimals, 4)}f}"


def _score(row: Row, system: str, results: Results) -> float | None:
    """What the row's targets apply to."""
    figures = results.get(system)
    if not figures:
        return None
    if row.versus:
        return figures[row.figure] / figures[rivals(row.figure, row.versus)]
    if not row.baseline:
        return figures[row.figure]
    baseline = results.get(row.baseline)
    if not baseline:
        return None
    ratio = figures[row.figure] / baseline[row.figure]
    return ratio if row.unit.more_is_better != row.slowdown else 1 / ratio


def _sign(row: Row) -> int:
    """1 if a higher score is better, and otherwise -1."""
    higher_is_better = not row.slowdown if row.baseline else row.unit.more_is_better
    return 1 if higher_is_better else -1


def _winners(row: Row, results: Results) -> list[str]:
    """Those whose score prints as the best one does. Nobody wins unless all have a score."""
    scores = {name: score for name in row.systems if (score := _score(row, name, results)) is not None}
    if len(scores) < len(row.systems):
        return []
    best = max(scores.values(), key=lambda score: _sign(row) * score)
    return [name for name, score in scores.items() if _number(score) == _number(best)]


def _cell(row: Row, system: str, results: Results) -> str:
    if system not in results or system not in row.systems:
        return ""
    figures, score = results[system], _score(row, system, results)
    if not figures:
        return "failed"
    text = f"{_number(figures[row.figure])} {row.unit.symbol}".strip()
    if row.versus and score is not None:
        return f"{text} ({_number(score)}× {_number(figures[rivals(row.figure, row.versus)])})"
    return f"{text} ({_number(score)}×)" if score is not None and row.baseline not in (None, system) else text


def _target(row: Row, target: float | None) -> str:
    if target is None:
        return ""
    if other := row.baseline or row.versus:
        return f"{'≤ ' if row.slowdown else ''}{target}× {other}"
    text = f"{target} {row.unit.symbol}".strip()
    return f"{text} for {row.judged[0]}" if len(row.judged) == 1 and row.judged != ("tierfs",) else text


def _verdict(row: Row, results: Results) -> str:
    if row.winner:
        winners = _winners(row, results)
        if row.winner in winners:
            return "must" if len(winners) == 1 else "tie"
        return "**neither**" if winners else ""
    scores = [score for name in row.judged if (score := _score(row, name, results)) is not None]
    if len(scores) < len(row.judged) or row.must is None:
        return ""
    sign = _sign(row)
    worst = min(sign * score for score in scores)
    if row.aim is not None and worst >= sign * row.aim:
        return "aim"
    return "must" if worst >= sign * row.must else "**neither**"


def _table(family: Family, measured: list[tuple[Row, Results]]) -> str:
    systems = [name for name in family.systems if any(name in results for _, results in measured)]
    lines = [["Work", *systems, "Must", "Aim", "tierfs meets"]]
    lines.append(["---"] * len(lines[0]))
    for row, results in measured:
        marks = dict.fromkeys(_winners(row, results) if family.contest else [], "**")
        cells = [marks.get(name, "") + _cell(row, name, results) + marks.get(name, "") for name in systems]
        must = f"{row.winner} wins" if row.winner else _target(row, row.must)
        lines.append([row.title, *cells, must, _target(row, row.aim), _verdict(row, results)])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def markdown(results_by_group: dict[str, Results]) -> str:
    """A table for each family that was measured."""
    sections = []
    for family in FAMILIES:
        groups = [group for group in family.groups if results_by_group.get(group.name)]
        if measured := [(row, results_by_group[group.name]) for group in groups for row in group.rows]:
            sections.append(f"### {family.title}\n\n{_table(family, measured)}")
    return "\n\n".join(sections)
