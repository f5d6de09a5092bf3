"""Months, quarters and years that only their whole column tells apart."""

import re
from collections.abc import Collection, Sequence

import pyarrow as pa

from sbts_torch.parsing.cells import Cells, Indices, distinct
from sbts_torch.parsing.options import LineError, shown
from sbts_torch.parsing.spellings import ROMAN, period_of

PERIOD = (
    r"(1[6-9]|20)\d\d(0[1-9]|1[0-2]|\.(0?[1-9]|1[0-2])(e0)?)?|(0?[1-9]|1[0-2])\.(19|20)\d\d(e0)?"
)
"""A year or a month as a bare number."""
_NUMBERED = re.compile(r"(\d{4})[-/:](\d\d?)")
_IN_ROMAN = re.compile(r"(?=.*(\d{4}))(?:\d{4}\W+)?([ivx]+)\b\W*(?:\d{4})?", re.IGNORECASE)
_SPAN = re.compile(r"(\d{4})/ ?(\d\d?)- ?\d\d?\.?")
"""From one month to another. The first stands for both."""


def mark_of(numbers: Collection[int]) -> str:
    """The letter for the parts of a year, of which there is one number for each distinct date."""
    if 50 < max(numbers, default=0) < 54:
        return "W"
    return {(1, 2, 3, 4): "Q", (1, 2): "H"}.get((*sorted({*numbers}),) * (len(numbers) > 5), "M")


def periods_of(cells: Sequence[str]) -> list[str | None]:
    """Each cell's `period_of`. Roman numerals that go well past IV are months."""
    romans = [x.strip(". ").lower() for x in cells]
    monthly = len({*romans} & {*ROMAN}) > 6
    return [
        f"M{ROMAN.index(roman) + 1}" if monthly and roman in ROMAN else period_of(cell)
        for cell, roman in zip(cells, romans, strict=True)
    ]


def bare_period(cell: str, padded: bool) -> tuple[int, int]:
    """The year and month of 2021, 202101 or 2021.01. Among ``padded`` months, 2021.1 is October."""
    cell = cell.removesuffix("e0")
    if "." in cell[:3]:
        return int(cell[-4:]), int(cell[:-5])
    month = cell[4:].lstrip(".")
    return int(cell[:4]), 10 if padded and month == "1" else int(month or 1)


def bare_periods(cells: list[str], lines: Indices) -> list[str]:
    for cell, line in zip(cells, lines, strict=True):
        if not re.fullmatch(PERIOD, cell):
            raise LineError(line, f"{shown(cell)} is no month like the others. Correct it.")
    padded = any(re.search(r"\.0\d", cell) for cell in cells)
    found = [bare_period(cell, padded) for cell in cells]
    if (mark := mark_of([month for _, month in set(found)])) != "M":
        return [f"{year}{mark}{number}" for year, number in found]
    for row, (year, month) in enumerate(found):
        # Unpadded, October loses its zero too, and only its neighbours tell it from January.
        near = {*found[max(row - 1, 0) : row + 2]}
        if month == 1 and cells[row][4:5] == "." and {(year, 9), (year, 11)} & near:
            found[row] = year, 10
    return [f"{year}-{month}-1" for year, month in found]


def respelled(cells: Cells, shapes: list[str]) -> Cells:
    """So that each cell can be read alone."""
    if not any(x.fullmatch(shape) for shape in shapes for x in (_NUMBERED, _IN_ROMAN, _SPAN)):
        return cells
    texts, places = distinct(cells)
    if all(spans := [*map(_SPAN.fullmatch, texts)]):
        texts = [f"{x[1]}-M{x[2]}" for x in spans if x]
    elif all(numbered := [*map(_NUMBERED.fullmatch, texts)]):
        pairs = [(int(x[1]), int(x[2])) for x in numbered if x]
        if len(pairs) > 1 and all((year + 1) % 100 == number for year, number in pairs):
            # A fiscal year, such as 2019-20, stands for its first.
            texts = [str(year) for year, _ in pairs]
        elif (mark := mark_of([number for _, number in pairs])) in "QH":
            texts = [f"{year}{mark}{number}" for year, number in pairs]
    else:
        found = {text: x for text in texts if (x := _IN_ROMAN.fullmatch(text))}
        numbers = {
            text: ROMAN.index(x[2].lower()) + 1
            for text, x in found.items()
            if x[2].lower() in ROMAN
        }
        mark = mark_of(numbers.values())
        mark = "Q" if mark == "M" and max(numbers.values(), default=0) < 5 else mark
        texts = [f"{found[x][1]}{mark}{numbers[x]}" if x in numbers else x for x in texts]
    return pa.array(texts, pa.string()).take(places)
