"""A scenario file: a column of dates or steps, and values under the series' names."""

import math
import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    LineError,
    Role,
    fold,
    is_date,
    is_number,
    is_remark,
    is_stamp,
    naming,
    read_heading,
    shown,
    stamp_kind,
)
from sbts_torch.tables import Form


class Percent(Enum):
    """What a percentage in a scenario means for one series."""

    CHANGE = auto()
    """A change from its last value."""
    SIGNED_CHANGE = auto()
    """That, if it has a sign. With none it may as well be the value itself."""
    VALUE = auto()
    """The value itself, since the history is written with percent signs too."""
    UNCLEAR = auto()


def read_scenario(
    file: Path, last: pd.Series, reading: dict[str, Any], percents: Mapping[str, Percent] = {}
) -> pd.DataFrame:
    """Numbers or intervals, NaN where free.

    A percentage is a change from the ``last`` value, but for the series in ``percents``.
    """
    names = list(map(str, last.index))
    known = {fold(name): name for name in names} | {name: name for name in names}

    def named(row: list[str]) -> list[str]:
        return [known.get(x) or known.get(fold(x), "") for x in row]

    def fit(row: list[str], below: list[str]) -> tuple[int, bool]:
        """With no name to go by, the headings are the last words above the values."""
        usable = sum(map(bool, row)) > 1 and bool(below)
        return usable * sum(map(bool, named(row))), usable and sum(map(_is_value, below)) > 1

    with naming(str(file)):
        form = Form.read(file, str(file), reading, fit)
        worded = any(x and not _is_value(x) for x in form.labels)
        if not len(form.rows) or not (worded or any(named(form.labels))):
            raise _no_value(names)
        when, columns = _columns(form, named(form.labels), names)
        form.drop_remarks(
            lambda _, row: (
                is_remark(next(filter(None, row), ""))
                or not any(_is_value(row[k]) for k in (when, *columns.values()))
            )
        )
        if not len(form.rows):
            raise _no_value(names)
        index, values = _index(form, when), {}
        cells = {x: list(map(_ends, form.cells(k).to_pylist())) for x, k in columns.items()}
        texts = [text for column in cells.values() for cell in column for text in cell[:2]]
        for label, column in cells.items():
            *ends, kinds = zip(*column, strict=True)
            meaning = percents.get(label, Percent.CHANGE)
            for own in ends:
                _check_percentages(form, own, label, last[label], meaning)
            lows, highs = (
                _levels(own, form.numbers(pa.array(own), texts), last[label], meaning)
                for own in ends
            )
            values[label] = list(map(_cell, lows, highs, kinds, form.lines))
        return pd.DataFrame(values, index)


def _no_value(names: list[str]) -> InputError:
    return InputError(
        f"it gives no value. Write a heading such as step,{names[0]} and a row such as 20,-15%."
    )


def _is_value(cell: str) -> bool:
    return is_number(_ends(cell)[0]) or is_date(cell)


def _columns(form: Form, found: list[str], names: list[str]) -> tuple[int, dict[str, int]]:
    """That of the dates or steps, and each series'. ``found`` has the name over each column."""
    labels = form.labels
    others = [
        k for k, x in enumerate(found) if not x and any(map(_is_value, form.cells(k).to_pylist()))
    ]
    timed = [
        k
        for k in others
        if fold(labels[k]).startswith("step")
        or read_heading(labels[k]).role in (Role.DATE, Role.TIME)
    ]
    # A first column with no heading may count the rows, as pandas writes it.
    counts = len(others) > 1 and not labels[others[0]] and bool(timed)
    when, *others = sorted(others[counts:], key=lambda k: k not in timed) or [0]
    columns = [(x, k) for k, x in enumerate(found) if x and k != when]
    if len(names) == len(others) == 1 and not columns:
        return when, {names[0]: others[0]}
    twice = [k for x, k in columns if dict(columns)[x] != k]
    if (odd := others + twice) or not columns:
        raise LineError(
            form.table.lines[form.top],
            f"{shown(labels[odd[0] if odd else -1])} names no series, or one twice. Use some of "
            f"{', '.join(map(shown, names[:12]))}.",
        )
    return when, dict(columns)


def _index(form: Form, column: int) -> pd.Index:
    """Whole numbers are steps, unless they spell a date or are a spreadsheet's count of days."""
    texts = form.cells(column).to_pylist()
    odd = [not (_is_value(x) or is_stamp(x)) for x in texts]
    form.refuse(odd, lambda k: f"{shown(texts[k])} is no step and no date. Correct it.")
    kind = stamp_kind(texts, True)
    serial = kind == "serial" and min(map(float, texts)) > 20_000
    if not all(map(is_number, texts)) or serial or (kind and min(map(len, texts)) > 5):
        return pd.DatetimeIndex(form.dates(column))
    steps = form.numbers(form.cells(column), texts)
    form.refuse(steps % 1, lambda k: f"{shown(texts[k])} is no whole step. Correct it.")
    return pd.Index(steps.astype(int))


def _ends(cell: str) -> tuple[str, str, str]:
    """The texts of its lower and upper end, and the mark that makes it a range."""
    cell = cell.replace("≤", "<=").replace("≥", ">=").replace("…", "..")
    if bound := re.fullmatch(r"([<>]=?) *(.*)", cell):
        return bound[2], bound[2], bound[1]
    if between := re.fullmatch(r"(.*?\d.*?) *\.{2,3} *(.*)", cell):
        return between[1], between[2], ".."
    return cell, cell, ""


def _check_percentages(
    form: Form, texts: Sequence[str], name: str, last: float, meaning: Percent
) -> None:
    """Refuse those that could mean two things, or a change from what is not above zero."""

    def is_unclear(text: str) -> bool:
        if meaning is Percent.SIGNED_CHANGE and last > 0:
            return not re.match(r"[-+−–(]|0+[.,]?0*(e0)? ?%", text)
        if meaning is Percent.VALUE:
            # A rate of 4% that is to be +1% may as well rise by a point.
            return text.startswith("+") or (last > 0 and text[0] in "-−–(")
        return meaning is Percent.UNCLEAR or last <= 0

    signs = ", or a change with its sign" if meaning is Percent.SIGNED_CHANGE else ""
    form.refuse(
        ["%" in text and is_unclear(text) for text in texts],
        lambda row: (
            f"{shown(texts[row])} may be the value of {shown(name)}, or a change from its last "
            f"value, which is {last:g}. Write the value itself with no percent sign{signs}."
        ),
    )


def _levels(
    texts: Sequence[str], numbers: np.ndarray, last: float, meaning: Percent
) -> list[float]:
    if meaning is Percent.VALUE:
        return numbers.tolist()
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
