"""A scenario file: dates or steps in its first column, and values under the series' names."""

from pathlib import Path
from typing import Any

import pandas as pd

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


def read_scenario(
    file: Path, names: list[str], reading: dict[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values, NaN where free, and which of them were written as percentages."""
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
        hint = decimal_shown([cell for row in table.head[1:] for cell in row[1:]]) or table.hint
        columns = {label: table.column(k, 1) for k, label in enumerate(labels, 1)}
        values = {
            label: parse_numbers(x, lines, options.decimal, hint) for label, x in columns.items()
        }
        changes = {label: by_shape(x, lambda shape: "%" in shape) for label, x in columns.items()}
    return pd.DataFrame(values, index), pd.DataFrame(changes, index)
