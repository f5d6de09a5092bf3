"""Plots in one style, made without pyplot so that they touch no global state."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

COLOURS = ("#1f63b5", "#d9730d", "#2a9d6f", "#333333", "#a455b8", "#999999")
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 1.2, "columnspacing": 1}


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.8, 3.4)
) -> tuple[Figure, list[Axes]]:
    figure = Figure((size[0] * columns, size[1] * rows), dpi=150, layout="constrained")
    every: list[Axes] = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in every:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    return figure, every


def panel(x: str, y: str) -> Axes:
    """One labelled plot, small enough to stay legible on a phone."""
    axes = panels()[1][0]
    axes.set(xlabel=x, ylabel=y)
    return axes


def data_uri(axes: Axes) -> str:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, **_LEGEND)
    buffer, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def date_axis(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def fan(axes: Axes, x: Any, paths: NDArray[Any], lines: int = 6) -> None:
    """The central 50% and 90% of ``[paths, steps + 1]``, and a few of the paths."""
    for share in (90, 50):
        low, high = np.percentile(paths, [50 - share / 2, 50 + share / 2], axis=0)
        axes.fill_between(
            x,
            low,
            high,
            color=COLOURS[0],
            alpha=0.55 - share / 220,
            linewidth=0,
            label=f"generated, {share}%",
        )
    axes.plot(x, paths[:lines].T, color=COLOURS[0], linewidth=0.6)


def densities(
    axes: Axes,
    samples: Mapping[str, NDArray[Any]],
    tail: float = 0.002,
    colours: Mapping[str, str] | None = None,
) -> None:
    """Outlined histograms on common bins, without the share ``tail`` at each end."""
    bounds = np.array([np.quantile(sample, [tail, 1 - tail]) for sample in samples.values()])
    bins = np.histogram_bin_edges(bounds, 50)
    for name, sample in samples.items():
        counts = np.histogram(sample, bins)[0]
        style: dict[str, Any] = {"color": colours[name]} if colours else {}
        axes.stairs(
            counts / (sample.size * (bins[1] - bins[0])), bins, label=name, linewidth=1.3, **style
        )


def save_fan_chart(
    file: Path,
    kind: str,
    history: Any,
    dates: Any,
    paths: NDArray[Any],
    names: Sequence[str],
    given: Any = None,
) -> None:
    """``history`` continued by ``[paths, steps + 1, channels]``, with ``given`` marked."""
    columns = int(np.ceil(np.sqrt(len(names))))
    figure, every = panels(
        -(-len(names) // columns), columns, (7.5, 4) if columns == 1 else (4.8, 3.2)
    )
    for channel, (axes, name) in enumerate(zip(every, names, strict=False)):
        recent = history.iloc[-max(len(dates), 60) :, channel].dropna()
        dated = history.index.dtype.kind == "M"
        axes.plot(
            recent.index if dated else recent.index - history.index[-1],
            recent.to_numpy(),
            color=COLOURS[3],
            linewidth=0.9,
            label="history",
        )
        fan(axes, dates, paths[..., channel])
        if given is not None and name in given:
            when = given.index if given.index.dtype.kind == "M" else dates[given.index]
            ends = np.array(
                [[getattr(x, side, x) for x in given[name]] for side in ("left", "right")]
            )
            axes.scatter(
                [*when, *when], ends.ravel(), s=30, color=COLOURS[1], zorder=3, label="given"
            )
            axes.set_ylim(axes.get_ylim())
            axes.vlines(when, *ends.clip(*axes.get_ylim()), color=COLOURS[1], zorder=3)
        axes.set_title(name[:60], parse_math=False)
        if dated:
            date_axis(axes)
    for axes in every[len(names) :]:
        axes.set_visible(False)
    entries = {
        label: handle
        for axes in every
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    every[0].legend(entries.values(), entries.keys(), **_LEGEND)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind)
