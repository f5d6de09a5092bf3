"""A scenario file: dates or steps in its first column, and values under the series' names."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    LineError,
    Options,
    by_shape,
    decimal_shown,
    load_table,
    naming,
    parse_dates,
    parse_numbers,
    shown,
    stamp_kind,
)


def read_scenario(file: Path, last: pd.Series, reading: dict[str, Any]) -> pd.DataFrame:
    """Numbers or intervals, NaN where free. A percentage is a change from the ``last`` price."""
    names = list(last.index)
    options = Options(date_order=reading.get("date_order"), decimal=reading.get("decimal"))
    with naming(str(file)):
        table = load_table(file, options)
        labels, lines = table.head[0][1:], table.lines[1:]
        if not labels or not len(lines):
            raise InputError(
                f"it gives no value. Write a heading such as step,{names[0]} and a row such as "
                "20,-15%."
            )
        labels = names if len(names) == len(labels) == 1 else labels
        if odd := [label for label in labels if label not in names or labels.count(label) > 1]:
            raise LineError(
                table.lines[0],
                f"{shown(odd[0])} names no series, or one twice. Use some of "
                f"{', '.join(map(shown, names[:12]))}.",
            )
        when = table.column(0, 1)
        if by_shape(when, lambda shape: shape.isdecimal() and len(shape) < 6).all():
            index = pd.Index(list(map(int, when.to_pylist())))
        else:
            index = pd.DatetimeIndex(
                parse_dates(when, lines, stamp_kind(when.to_pylist(), True), options)[0]
            )
        cells = {
            x: list(map(_ends, table.column(k, 1).to_pylist())) for k, x in enumerate(labels, 1)
        }
        texts = [text for column in cells.values() for cell in column for text in cell[:2]]
        hint, values = decimal_shown(texts) or table.hint, {}
        for label, column in cells.items():
            *ends, kinds = zip(*column, strict=True)
            lows, highs = (_levels(x, last[label], lines, options.decimal, hint) for x in ends)
            values[label] = list(map(_cell, lows, highs, kinds, lines))
    return pd.DataFrame(values, index)


def _ends(cell: str) -> tuple[str, str, str]:
    """The texts of its lower and upper end, and the mark that makes it a range."""
    cell = cell.replace("≤", "<=").replace("≥", ">=").replace("…", "..")
    if bound := re.fullmatch(r"([<>]=?) *(.*)", cell):
        return bound[2], bound[2], bound[1]
    if between := re.fullmatch(r"(.*?\d.*?) *\.{2,3} *(.*)", cell):
        return between[1], between[2], ".."
    return cell, cell, ""


def _levels(texts: Sequence[str], last: float, *reading: Any) -> list[float]:
    numbers = parse_numbers(pa.array(texts, pa.string()), *reading)
    return [(1 + x) * last if "%" in text else x for x, text in zip(numbers, texts, strict=True)]


def _cell(low: float, high: float, mark: str, line: int) -> "float | pd.Interval":
    if not mark:
        return low
    if not low <= high:
        raise LineError(
            line, "a range lacks a number, or runs backward. Write <88, >120 or 80..90."
        )
    low, high = -math.inf if "<" in mark else low, math.inf if ">" in mark else high
    return pd.Interval(low, high, "neither" if mark in ("<", ">") else "both")
