"""Numbers and tables as a desk reads them."""

import math
from collections.abc import Callable

import pandas as pd

from sbts_torch.report import Cell


def figure(value: float, size: float | None = None) -> str:
    """To four digits of ``size``, by default its own, and never short of whole units."""
    size = abs(value if size is None else size)
    digits = min(max(3 - math.floor(math.log10(size)), 0), 6) if size > 1e-9 else 0
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def cells_of(
    table: pd.DataFrame,
    corner: str = "",
    name: Callable[[object], Cell] = lambda label: Cell(str(label)),
    one_size: bool = False,
) -> list[list[Cell]]:
    """A frame of numbers under its headings, with the digits that each column needs.

    Under ``one_size`` all columns get the same digits. A missing number is an empty cell.
    """
    sizes = table.abs().max().fillna(0)
    sizes = sizes.clip(lower=sizes.max()) if one_size else sizes
    head = [Cell(corner), *(Cell(str(column).replace("_", " ")) for column in table)]
    rows = [
        [name(label), *(Cell("" if pd.isna(x) else figure(x, sizes[k])) for k, x in row.items())]
        for label, row in table.iterrows()
    ]
    return [head, *rows]


def with_total(table: pd.DataFrame, unsummed: tuple[str, ...] = ()) -> pd.DataFrame:
    """A table of several rows with a last one for their sum, but for the ``unsummed`` columns."""
    if len(table) < 2:
        return table
    total = table.drop(columns=list(unsummed)).sum().to_frame("all").T
    return pd.concat([table, total])
