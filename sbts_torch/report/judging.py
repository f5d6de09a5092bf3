"""The page that ``sbts evaluate`` writes."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from sbts_torch.evaluation import Check, Evaluation, correlations, lagged_correlation
from sbts_torch.report.page import Cell, Section, render
from sbts_torch.report.plots import COLOURS, data_uri, densities, fan, panel

LAGS = 40


def evaluation_page(evaluation: Evaluation, name: str, summary: str, warnings: list[str]) -> str:
    moves, unit = evaluation.moves, evaluation.unit
    plots = {
        "Sizes and tails": [_marginals(moves, unit), _paths(moves, unit)],
        "Memory": [
            _by_lag(
                moves,
                "Do large moves follow large moves?",
                "autocorrelation of size",
                Tensor.abs,
                Tensor.abs,
            ),
            _by_lag(
                moves,
                "Leverage: below zero, falls raise later volatility.",
                "move against later size",
                Tensor.clone,
                Tensor.abs,
            ),
        ],
        "Assets together": [_pairs(moves)] if moves["training"].shape[2] > 1 else [],
    }
    sections = [
        Section(group, f"To pass: {checks[0].rule}", _table(checks), plots.get(group, ()))
        for group, checks in evaluation.groups().items()
    ]
    early, late = (moves[part].shape[1] + 1 for part in ("training", "held out"))
    method = (
        f"The generator learnt from the first {early:,} values. The last {late:,} were held out, "
        "and show how far real data strays from its own past. "
        "No check can reveal an event that the history lacks."
    )
    sections.append(Section("What the generator chose", listing=evaluation.model))
    title = f"Can these paths of {name} be trusted?"
    return render(title, summary, [evaluation.verdict, method], sections, warnings)


def _table(checks: list[Check]) -> list[list[Cell]]:
    rows = [[Cell(text) for text in ("measure", "generated", *checks[0].beside, "verdict")]]
    for check in checks:
        verdict = Cell("ok", tone="good") if check.passed else Cell("fails", tone="bad")
        rows.append([Cell(check.name), *map(Cell, check.figures()), verdict])
    return rows


def _marginals(moves: dict[str, Tensor], unit: str) -> tuple[str, str]:
    axes = panel(f"{unit} of one step", "density")
    densities(axes, {name: part.flatten().numpy() for name, part in moves.items()}, 0.0005)
    axes.set_yscale("log")
    return "One step's distribution, on a log scale that shows the tails.", data_uri(axes)


def _paths(moves: dict[str, Tensor], unit: str) -> tuple[str, str]:
    axes, ours = panel("steps", f"cumulative {unit}"), moves["generated"].mean(2).cumsum(1).numpy()
    steps = np.arange(1, ours.shape[1] + 1)
    fan(axes, steps, ours)
    axes.plot(
        steps,
        moves["held out"][0, : len(steps)].mean(1).cumsum(0),
        color=COLOURS[3],
        linewidth=1,
        label="held out",
    )
    return "Generated paths beside the held-out dates.", data_uri(axes)


def _by_lag(
    moves: dict[str, Tensor],
    caption: str,
    label: str,
    early: Callable[[Tensor], Tensor],
    late: Callable[[Tensor], Tensor],
) -> tuple[str, str]:
    axes = panel("lag", label)
    for name, part in moves.items():
        axes.plot(
            range(1, LAGS + 1),
            lagged_correlation(early(part), late(part), LAGS).mean(0),
            label=name,
        )
    return caption, data_uri(axes)


def _pairs(moves: dict[str, Tensor]) -> tuple[str, str]:
    axes = panel("correlation in training", "correlation")
    known = correlations(moves["training"])[0]
    for name, colour in (("generated", COLOURS[0]), ("held out", COLOURS[2])):
        axes.scatter(known, correlations(moves[name]).mean(0), s=12, color=colour, label=name)
    axes.axline((0, 0), slope=1, color=COLOURS[5], linewidth=0.8)
    return "Each pair of assets; on the line it keeps its training correlation.", data_uri(axes)
