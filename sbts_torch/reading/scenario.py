"""A scenario file: a column of dates or steps, and values under the series' names."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbts_torch.containers import Table, load_table
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import (
    Cells,
    Indices,
    LineError,
    Options,
    Role,
    decimal_shown,
    fold,
    is_date,
    is_number,
    is_remark,
    is_stamp,
    naming,
    parse_dates,
    parse_numbers,
    read_heading,
    shown,
    stamp_kind,
)
from sbts_torch.tables import shared_options


def read_scenario(file: Path, last: pd.Series, reading: dict[str, Any]) -> pd.DataFrame:
    """Numbers or intervals, NaN where free. A percentage is a change from the ``last`` price."""
    options = shared_options(reading)
    with naming(str(file)):
        table = load_table(file, options)
        top, when, columns = _layout(table, list(map(str, last.index)))
        rows = _rows(table, top, when, list(columns.values()), str(file))
        lines = table.lines[rows]
        cells = {x: list(map(_ends, table.take(rows, [k]).to_pylist())) for x, k in columns.items()}
        texts = [text for column in cells.values() for cell in column for text in cell[:2]]
        hint, values = decimal_shown(texts) or table.hint, {}
        for label, column in cells.items():
            *ends, kinds = zip(*column, strict=True)
            lows, highs = (_levels(x, last[label], lines, options.decimal, hint) for x in ends)
            values[label] = list(map(_cell, lows, highs, kinds, lines))
        return pd.DataFrame(values, _index(table.take(rows, [when]), lines, options, hint))


def _is_value(cell: str) -> bool:
    return is_number(_ends(cell)[0]) or is_date(cell)


def _layout(table: Table, names: list[str]) -> tuple[int, int, dict[str, int]]:
    """The row of headings, the column of dates or steps, and each series' column."""
    known = {fold(name): name for name in names} | {name: name for name in names}
    found = [[known.get(x) or known.get(fold(x)) for x in row] for row in table.head]
    filled = [k for k, row in enumerate(table.head[:-1]) if sum(map(bool, row)) > 1]
    headed = [k for k in filled if any(found[k])]
    # With no name to go by, the headings are the last words above the values.
    headed = headed or [k for k in filled if sum(map(_is_value, table.head[k + 1])) > 1]
    if not headed or not (
        any(found[headed[0]]) or any(x and not _is_value(x) for x in table.head[headed[0]])
    ):
        raise InputError(
            f"it gives no value. Write a heading such as step,{names[0]} and a row such as 20,-15%."
        )
    top = max(headed, key=lambda k: sum(map(bool, found[k])))
    labels, below = table.head[top], table.head[top + 1 :]
    valued = [k for k in range(table.width) if any(_is_value(row[k]) for row in below)]
    others = [k for k in valued if not found[top][k]]
    timed = [
        k
        for k in others
        if fold(labels[k]).startswith("step")
        or read_heading(labels[k]).role in (Role.DATE, Role.TIME)
    ]
    # A first column with no heading may count the rows, as pandas writes it.
    counts = len(others) > 1 and not labels[others[0]] and bool(timed)
    when, *others = sorted(others[counts:], key=lambda k: k not in timed) or [0]
    columns = [(x, k) for k, x in enumerate(found[top]) if x and k != when]
    if len(names) == len(others) == 1 and not columns:
        return top, when, {names[0]: others[0]}
    twice = [k for x, k in columns if dict(columns)[x] != k]
    if (odd := others + twice) or not columns:
        raise LineError(
            table.lines[top],
            f"{shown(labels[odd[0] if odd else -1])} names no series, or one twice. Use some of "
            f"{', '.join(map(shown, names[:12]))}.",
        )
    return top, when, dict(columns)


def _rows(table: Table, top: int, when: int, columns: list[int], name: str) -> Indices:
    """All under the headings, but for remarks, which give no value, and totals at the end."""
    rows, heading = [], table.row(top)
    for k in range(top + 1, len(table.lines)):
        cells = table.row(k)
        if cells == heading or not (
            _is_value(cells[when]) or any(_is_value(cells[j]) for j in columns)
        ):
            continue
        if is_remark(next(filter(None, cells))):
            text = f"{name}: line {table.lines[k]} is taken for a remark and no value."
            warnings.warn(text, DataWarning, stacklevel=3)
        elif not _is_value(cells[when]) and not is_stamp(cells[when]):
            raise LineError(
                table.lines[k], f"{shown(cells[when])} is no step and no date. Correct it."
            )
        else:
            rows.append(k)
    if not rows:
        raise InputError("it gives no value. Write a row such as 20,-15% under its headings.")
    return np.array(rows)


def _index(cells: Cells, lines: Indices, options: Options, hint: str | None) -> pd.Index:
    """Whole numbers are steps, unless they spell a date or are a spreadsheet's count of days."""
    texts = cells.to_pylist()
    kind = stamp_kind(texts, True)
    serial = kind == "serial" and min(map(float, texts)) > 20_000
    if not all(map(is_number, texts)) or serial or (kind and min(map(len, texts)) > 5):
        return pd.DatetimeIndex(parse_dates(cells, lines, kind, options)[0])
    steps = parse_numbers(cells, lines, options.decimal, hint)
    for row in np.flatnonzero(steps % 1)[:1]:
        raise LineError(lines[row], f"{shown(texts[row])} is no whole step. Correct it.")
    return pd.Index(steps.astype(int))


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
    if last <= 0 and (text := next((x for x in texts if "%" in x), None)):
        raise InputError(
            f"{shown(text)} would be a change from the last value, which is {last:g}. Write the "
            "value itself, with no percent sign."
        )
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
