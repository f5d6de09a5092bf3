"""What a command can be told of the channels, and the scenario files that it can be given."""

import ast
import re
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbts_torch.cli.common import history_on, say
from sbts_torch.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from sbts_torch.channels import CleanHistory, History
    from sbts_torch.reading import Percent, PriceFile

Channels = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        help="Say what a series is, in place of what is found: 'VIX=level(low=0)' or "
        "'SPX=price(growth=0.03)', with growth a year. Repeat it for several.",
    ),
]
Log = Annotated[
    bool | None,
    typer.Option(
        help="--log takes every series for a price, and --no-log for a level with no bounds. "
        "By default each one's kind is found.",
        show_default=False,
    ),
]
Bars = Annotated[
    bool,
    typer.Option("--bars", help="Take open, high, low, close and volume, not the close alone."),
]


def yearly(name: str, growth: float, periods: float) -> float:
    """A growth a year as one a step."""
    from sbts_torch.base import checks

    if abs(checks.number(name, growth)) >= 1:
        raise InputError(f"{name} is {growth:g}, but it is a share a year. For 5% pass 0.05.")
    return checks.share(name, growth, 0.5) / periods


def kinds_of(texts: list[str] | None, names: list[str], periods: float) -> dict[Any, Any]:
    """`from_series`' ``channels``. A series goes by its name, or by its number from 1."""
    from sbts_torch.channels import Level, Price

    kinds: dict[Any, Any] = {}
    for text in texts or ():
        parts = re.fullmatch(r"(.+?) *= *(price|level) *(\(.*\))?", text.strip(), re.IGNORECASE)
        name, word, arguments = parts.groups("()") if parts else ("", "", "")
        kind = {"price": Price, "level": Level}.get(word.lower())
        try:
            call = ast.parse(f"kind{arguments}", mode="eval").body
            if kind is None or not isinstance(call, ast.Call) or call.args:
                raise ValueError
            options = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        except (SyntaxError, ValueError):
            raise InputError(
                f"--channel is {text!r}. Write it as NAME=price, NAME=level, or with arguments, "
                "such as 'rate=level(low=0, high=20)'."
            ) from None
        known = [field.name for field in fields(kind)]
        if unknown := options.keys() - set(known):
            raise InputError(f"A {word} takes no {unknown.pop()}. Choose from {', '.join(known)}.")
        if options.get("growth") is not None:
            options["growth"] = yearly("growth", options["growth"], periods)
        numbered = name not in names and name.isdecimal() and 1 <= int(name) <= len(names)
        kinds[names[int(name) - 1] if numbered else name] = kind(**options)
    return kinds


def cleaned_prices(
    source: "PriceFile", channels: list[str] | None, log: bool | None, device: str
) -> "CleanHistory":
    """The history of the ``source``, cleaned as ``--channel`` and ``--log`` say."""
    from sbts_torch.channels import cleaned_as_declared

    history = history_on(source.prices, device)
    kinds = kinds_of(channels, list(source.prices), history.per_year)
    to_keep = "--channel '<name>=price(keep=True)', or level(keep=True)"
    lines = source.lines(history.times())
    return cleaned_as_declared(history, kinds, log, to_keep=to_keep, lines=lines)


def read_scenario(
    file: Path,
    source: "PriceFile",
    history: "History",
    reading: dict[str, Any],
    levels: Collection[str] = (),
) -> "pd.DataFrame":
    """Given values or ranges by date or by step, for the cleaned ``history`` of the ``source``.

    ``levels`` name the series that are no prices.
    """
    from sbts_torch.channels import frame_of
    from sbts_torch.reading import Percent
    from sbts_torch.reading import read_scenario as read

    values = frame_of(history)
    percents = {
        name: Percent.VALUE
        if name in source.in_percent
        else _percent(name, column.dropna().to_numpy(), history.per_year, name in levels)
        for name, column in values.items()
    }
    last = values.ffill().iloc[-1]
    given = read(file, last, reading, percents)
    # A value in another unit than the history's, such as an unadjusted price, shows here.
    cells, last = [], last.rename(str)
    for (when, name), x in given.stack().dropna().items():
        value = f"{x.left:g} to {x.right:g}" if hasattr(x, "closed") else f"{x:g}"
        cells.append(f"{name} {value} at {str(when).removesuffix(' 00:00:00')}")
        cells[-1] += f" (now {last[name]:g})"
    say(f"{file}: {'; '.join(cells[:8])}" + f"; and {len(cells) - 8} more" * (len(cells) > 8))
    return given


def _percent(name: str, values: "np.ndarray", per_year: float, is_level: bool) -> "Percent":
    """A series that may itself be in percent leaves open whether 5% is its value."""
    from sbts_torch.base import HIGHEST_RATE, is_named_as_a_rate, moves_as_a_rate
    from sbts_torch.reading import Percent

    if is_level:
        is_amount = values.min() > HIGHEST_RATE and not is_named_as_a_rate(name)
        return Percent.SIGNED_CHANGE if is_amount else Percent.UNCLEAR
    if moves_as_a_rate(values, per_year) or is_named_as_a_rate(name):
        return Percent.SIGNED_CHANGE
    return Percent.CHANGE
