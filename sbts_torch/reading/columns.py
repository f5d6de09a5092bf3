"""Which columns hold the closing prices, and what they are called."""

from typing import NamedTuple

import numpy as np

from sbts_torch.errors import InputError
from sbts_torch.reading.layout import EMPTY, NUMBER, TEXT, Layout
from sbts_torch.reading.numbers import decimal_shown, is_number, parse_numbers
from sbts_torch.reading.options import Options
from sbts_torch.reading.words import Role, read_heading

_CURRENCIES = {"USD", "EUR", "GBP", "JPY", "CHF", "CNY", "CAD", "AUD", "$", "€", "£"}


class Choice(NamedTuple):
    """``opening`` is set where the close was told from the open by its position alone."""

    column: int
    name: str
    opening: int | None = None


def ticker_column(layout: Layout) -> int | None:
    """The column that says whose row it is, in a file with one row for each ticker and date."""
    usable = [
        k for k, kind in enumerate(layout.kinds) if kind in (TEXT, NUMBER) and k not in layout.dates
    ]
    named = [
        k
        for k in usable
        if layout.roles[k] == Role.TICKER
        and (layout.kinds[k] == TEXT or all(map(str.isdecimal, layout.sample(k)[:3])))
    ]
    unnamed = [k for k in usable if layout.kinds[k] == TEXT and not layout.headings]
    return next(iter(named + unnamed), None)


def choose_columns(layout: Layout, options: Options) -> list[Choice]:
    taken = {*layout.dates, *layout.parts, layout.clock, ticker_column(layout)}
    numeric = [
        k
        for k, kind in enumerate(layout.kinds)
        if k not in taken
        and (
            kind == NUMBER
            or (
                kind == EMPTY
                and layout.labels[k]
                and any(map(is_number, layout.table.column(k, layout.first)))
            )
        )
    ]
    if options.column:
        chosen = [k for wanted in options.column for k in _asked(layout, wanted)]
    elif len(numeric) > 1 and not any(layout.labels[k] for k in numeric):
        return [_without_headings(layout, numeric, options)]
    else:
        chosen = _by_heading(layout, numeric, options)
    names = [_name(layout, k, len(chosen) > 1) for k in chosen]
    if len(set(names)) < len(names):
        if not options.column:
            raise _which(layout, chosen)
        names = [
            f"{layout.labels[k]} {k + 1}".strip()
            if [layout.labels[j] for j in chosen].count(layout.labels[k]) > 1
            else layout.labels[k]
            for k in chosen
        ]
    return list(map(Choice, chosen, names))


def _asked(layout: Layout, wanted: str) -> list[int]:
    """A field's name selects it for every ticker, and a ticker's name selects its close."""
    found = layout.find(wanted, "--column")
    best = min(layout.roles[k] for k in found)
    return [k for k in found if layout.roles[k] == best]


def _which(layout: Layout, columns: list[int]) -> InputError:
    if not columns:
        return InputError("no column of prices was found. Name it with --column.")
    return InputError(
        f"it is unclear which column is the closing price: {layout.listing(columns)}. "
        "Pass --column with its name or number, once for each series."
    )


def _by_heading(layout: Layout, numeric: list[int], options: Options) -> list[int]:
    roles = {k: layout.roles[k] for k in numeric if not _counts_rows(layout, k)}
    unknown = [k for k, role in roles.items() if role == Role.UNKNOWN]
    known = [layout.labels[k] for k in roles if k not in unknown]
    if len(unknown) >= max(2, 2 * len(known)) and all(map(_could_be_ticker, known)):
        unknown, roles = list(roles), dict.fromkeys(roles, Role.UNKNOWN)
    if options.returns and (changes := [k for k, role in roles.items() if role == Role.CHANGE]):
        if len({_ticker(layout, k) for k in changes} - {""}) < len(changes) > 1:
            raise _which(layout, changes)
        return changes
    best = min(roles.values(), default=Role.TICKER)
    if best <= Role.PRICE:
        closes = [k for k, role in roles.items() if role <= max(best, Role.CLOSE)]
        owners = {k: _ticker(layout, k) for k in closes}
        if not all(owners.values()):
            owners = dict.fromkeys(closes, "")
        chosen = [
            k for k in closes if roles[k] == min(roles[j] for j in closes if owners[j] == owners[k])
        ]
        several = len(chosen) > 1 and any(not owners[k] or owners[k] in _CURRENCIES for k in chosen)
        if several or (best == Role.PRICE and unknown and owners[chosen[0]]):
            raise _which(layout, chosen + unknown)
        return chosen
    if len(roles) == 1 and best == Role.CHANGE:
        raise InputError(
            f"column {layout.listing(list(roles))} holds returns. Say which kind with --returns."
        )
    labels = [layout.labels[k] for k in roles]
    if len(labels) == 1 and (read_heading(labels[0]).rest or labels[0].lower() == "index"):
        return list(roles)
    dropped = [k for k in roles if k not in unknown]
    if (
        not unknown
        or Role.OTHER_PRICE in roles.values()
        or (len(unknown) > 1 and dropped)
        or _bars(layout, unknown, options) is not None
    ):
        raise _which(layout, list(roles))
    return unknown


def _could_be_ticker(label: str) -> bool:
    plain = label.isupper() and len(label) <= 5 and label not in ("CLOSE", "PRICE", "LAST")
    return plain or (read_heading(label).role == Role.QUANTITY and label.lower().endswith(" index"))


def _counts_rows(layout: Layout, column: int) -> bool:
    """Row numbers, as pandas and R write them; a time heading marks them too."""
    cells = list(filter(is_number, layout.sample(column)[:50]))
    if layout.roles[column] in (Role.DATE, Role.TIME):
        return True
    if layout.roles[column] <= Role.PRICE or not all(map(str.isdecimal, cells)):
        return False
    steps = set(np.diff([int(cell) for cell in cells]).tolist())
    return column == 0 and (
        (steps == {1} and int(cells[0]) <= 1)
        or (not layout.labels[0] and layout.kinds.count(NUMBER) > 1)
    )


def _without_headings(layout: Layout, numeric: list[int], options: Options) -> Choice:
    numeric = [k for k in numeric if not _counts_rows(layout, k)]
    if len(numeric) == 1:
        return Choice(numeric[0], "price")
    if _bars(layout, numeric[:4], options) != 0:
        raise _which(layout, numeric)
    return Choice(numeric[3], "close", opening=numeric[0])


def _bars(layout: Layout, columns: list[int], options: Options) -> int | None:
    """Where four neighbouring columns are open, high, low and close, judged by their values."""
    if not 4 <= len(columns) <= 8:
        return None
    rows = [
        row for row in layout.table.head[layout.first :] if all(is_number(row[k]) for k in columns)
    ]
    cells = [[row[k] for row in rows] for k in columns]
    hint = options.decimal or decimal_shown([cell for column in cells for cell in column]) or "."
    values = np.array([parse_numbers(column, [0] * len(rows), None, hint) for column in cells])
    for start in range(len(columns) - 3 if len(rows) > 2 else 0):
        four = values[start : start + 4]
        # Tickers at different levels are in a fixed order too, but far apart.
        close = np.median(np.ptp(four, axis=0)) < 5 * np.abs(np.diff(four[3])).mean()
        high, low = ((four == extreme).all(1) for extreme in (four.max(0), four.min(0)))
        if close and high.any() and low.any() and np.ptp(four, axis=0).any():
            return start if high[1] and low[2] else -1
    return None


def _ticker(layout: Layout, column: int) -> str:
    """Whose price a column is, from another row of headings or from the rest of its own."""
    label = layout.labels[column]
    rows = [row for row in layout.headings if row[column] != label]
    marked = [row for row in rows if read_heading(row[0]).role == Role.TICKER]
    repeated = layout.labels.count(label) > 1
    for row in marked or (rows if repeated else []):
        # A name over a block of columns stands in its first cell only.
        if name := next((cell for cell in row[column::-1] if cell), ""):
            return name
    return read_heading(label).rest


def _name(layout: Layout, column: int, several: bool) -> str:
    label, ticker = layout.labels[column], _ticker(layout, column)
    own_row = ticker != read_heading(label).rest
    if ticker and (own_row or (several and layout.roles[column] <= Role.LAST)):
        return ticker
    return label.removeprefix("<").removesuffix(">") if label[1:-1].isalpha() else label or "price"
