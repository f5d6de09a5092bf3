"""Which columns hold the closing prices, and what they are called."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    Options,
    Role,
    by_shape,
    fold,
    is_number,
    read_heading,
)
from sbts_torch.reading.bars import Bar, find_bar
from sbts_torch.reading.layout import EMPTY, NUMBER, Layout
from sbts_torch.reading.rows import Rows

_CURRENCIES = {"USD", "EUR", "GBP", "JPY", "CHF", "CNY", "CAD", "AUD", "$", "€", "£"}


class Choice(NamedTuple):
    """``scale`` is (adjusted close, close), by whose ratio a bar's other prices are adjusted."""

    column: int
    name: str
    scale: tuple[int, int] | None = None


class _UnclearError(InputError):
    """The headings leave open which column is the close."""


def choose_columns(rows: Rows, options: Options) -> list[Choice]:
    layout = rows.layout
    taken = {*layout.dates, *layout.parts, layout.clock, rows.owner}
    numeric = [
        k
        for k, kind in enumerate(layout.kinds)
        if k not in taken
        and (
            kind == NUMBER
            or (kind == EMPTY and layout.labels[k] and by_shape(rows.cells(k), is_number).any())
        )
    ]
    numeric = [k for k in numeric if not _counts_rows(layout, k)]
    if options.column:
        chosen = [k for wanted in options.column for k in _asked(layout, wanted)]
    else:
        chosen = _closes(rows, numeric, options)
    if options.bars:
        return [part for k in chosen for part in _bar_of(rows, numeric, k, len(chosen) > 1)]
    if len(numeric) > 1 and not options.column and not any(layout.labels[k] for k in numeric):
        return [Choice(chosen[0], "close")]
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
    return _UnclearError(
        f"it is unclear which column is the closing price: {layout.listing(columns)}. "
        "Pass --column with its name or number, once for each series."
    )


def _closes(rows: Rows, numeric: list[int], options: Options) -> list[int]:
    """By the headings where they name a close, and else by the values."""
    layout, unclear = rows.layout, None
    try:
        if len(numeric) > 1 and not any(layout.labels[k] for k in numeric):
            raise _which(layout, numeric)
        chosen = _by_heading(layout, numeric, options)
        if (
            options.returns
            or len(numeric) == 1
            or min(layout.roles[k] for k in chosen) <= Role.CLOSE
        ):
            return chosen
    except _UnclearError as error:
        unclear, chosen = error, numeric
    named = min(layout.roles[k] for k in numeric) <= Role.CLOSE
    values = rows.sample(numeric)
    bar = Bar() if options.returns or named else find_bar(values)
    # A few rows show a bar only if it is in the usual order, too.
    sure = len(values) >= 10 or (
        bar.open is not None and bar[:4] == tuple(range(bar.open, bar.open + 4))
    )
    if bar.close is not None and sure:
        close = numeric[bar.close if bar.adjusted is None else bar.adjusted]
        one = len(chosen) == 1 and layout.roles[chosen[0]] <= Role.PRICE
        tickers = not bar.proven and bar.open is None and not unclear
        if (bar.proven or not one) and not tickers and layout.roles[close] != Role.OTHER_PRICE:
            return [close]
    if unclear:
        raise unclear
    if (
        len(chosen) >= 4
        and bar.high is not None
        and (values == values[:, [bar.high]]).sum(1).mean() > 1.05
    ):
        raise _which(layout, chosen)
    return chosen


def _bar_of(rows: Rows, numeric: list[int], close: int, several: bool) -> list[Choice]:
    """The open, high, low, close and any volume that go with a closing price."""
    layout, owner = rows.layout, _ticker(rows.layout, close)
    own = [k for k in numeric if not several or _ticker(layout, k) == owner]
    plain = (
        [k for k in own if layout.roles[k] == Role.CLOSE]
        if layout.roles[close] == Role.ADJUSTED
        else []
    )
    prices = [
        k
        for k in own
        if layout.roles[k] in (Role.UNKNOWN, Role.OTHER_PRICE) or k in (close, *plain)
    ]
    prices = [
        k for k in prices if not plain or (k != close and "adj" not in fold(layout.labels[k]))
    ]
    bar = find_bar(rows.sample(prices))
    traded = (
        plain[0]
        if plain
        else close
        if bar.adjusted is None or bar.close is None
        else prices[bar.close]
    )
    if bar.high is None or bar.low is None:
        raise InputError(
            "--bars needs a high and a low around the close, and none were found. Drop it."
        )
    opens = (
        [k for k in prices if "open" in fold(layout.labels[k])]
        if bar.open is None
        else [prices[bar.open]]
    )
    scale = None if traded == close else (close, traded)
    parts = {
        "open": opens[:1],
        "high": [prices[bar.high]],
        "low": [prices[bar.low]],
        "close": [traded],
    }
    counts = [
        k
        for k in own
        if layout.roles[k] in (Role.QUANTITY, Role.UNKNOWN) and k not in (close, traded)
    ]
    counts = [
        k
        for k in counts
        if all(k not in each for each in parts.values()) and _is_volume(rows.sample([k])[:, 0])
    ]
    parts["volume"] = sorted(
        counts, key=lambda k: not re.search("vol|成交量|出来高|거래량", fold(layout.labels[k]))
    )[:1]
    prefix = f"{owner} " * several
    return [
        Choice(
            k,
            prefix
            + (part.title() if several or not layout.labels[k] else layout.labels[k].strip("<>")),
            None if part == "volume" else scale,
        )
        for part, found in parts.items()
        for k in found
    ]


def _is_volume(values: NDArray[np.float64]) -> bool:
    """Never negative, and far more changeable than a price."""
    return not (values < 0).any() and bool(np.nanmean(np.abs(np.diff(np.log1p(values)))) > 0.05)


def _by_heading(layout: Layout, numeric: list[int], options: Options) -> list[int]:
    roles = {k: layout.roles[k] for k in numeric}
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
    if not unknown or Role.OTHER_PRICE in roles.values() or (len(unknown) > 1 and dropped):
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
    if steps in ({1}, {-1}) and len(cells) >= 10 and layout.kinds.count(NUMBER) > 1:
        return True
    return column == 0 and (
        (steps == {1} and int(cells[0]) <= 1)
        or (not layout.labels[0] and layout.kinds.count(NUMBER) > 1)
    )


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
