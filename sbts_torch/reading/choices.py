"""The columns that the user gets, by the options or by default, and what each is called."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from sbts_torch.errors import InputError
from sbts_torch.parsing import Options, Role, read_heading
from sbts_torch.reading.columns import Columns
from sbts_torch.reading.families import Family
from sbts_torch.tables import Layout


class Choice(NamedTuple):
    """``scale`` is (adjusted close, close), by whose ratio a bar's other prices are adjusted."""

    column: int
    name: str
    scale: tuple[int, int] | None = None
    field: str = "Close"


def choose(layout: Layout, blocks: list[Columns], options: Options) -> list[Choice]:
    families = [family for block in blocks for family in block.families]
    if options.column:
        numeric = {k for block in blocks for k in block.places}
        homes = {k: x for x in families for k in (x.close, *x.members)}
        asked = [k for wanted in options.column for k in _asked(layout, wanted, numeric)]
        families = [_led_by(k, homes.get(k)) for k in dict.fromkeys(asked)]
    if not families:
        raise InputError("no column of prices was found. Name it with --column.")
    names = _names(layout, families)
    if not options.bars:
        return [Choice(x.close, name) for x, name in zip(families, names, strict=True)]
    if all(family.high is None for family in families):
        raise InputError(
            "--bars needs a high and a low around the close, and none were found. Drop it."
        )
    several = sum(family.high is not None for family in families) > 1
    return [
        part
        for family, name in zip(families, names, strict=True)
        for part in _bar(layout, family, name, several)
    ]


def _asked(layout: Layout, wanted: str, numeric: set[int]) -> list[int]:
    """A field's name selects it for every ticker, and a ticker's name selects its close."""
    found = [k for k in layout.find(wanted, "--column") if k in numeric]
    if not found:
        listing = layout.listing(sorted(numeric))
        raise InputError(f"column {wanted!r} holds no prices. Pass --column with one of {listing}.")
    best = min(layout.roles[k] for k in found)
    return [k for k in found if layout.roles[k] == best]


def _led_by(column: int, home: Family | None) -> Family:
    if home is None or column == home.close:
        return home or Family(column, column)
    return replace(home, close=column, traded=column)


def _names(layout: Layout, families: list[Family]) -> list[str]:
    """As short as tells them apart: by ticker or heading, by all headings, or by number too."""
    columns, several = [family.close for family in families], len(families) > 1
    names, labels = [], {layout.labels[k] for k in columns}
    closes = sum(layout.roles[k] <= Role.LAST for k in columns)
    for family, k in zip(families, columns, strict=True):
        label, owner = layout.labels[k], layout.owners[k]
        # A heading such as Close, which all have, leaves the naming to another row.
        own_row = owner != read_heading(label).rest and (
            len(labels) == 1 or layout.roles[k] < Role.PRICE
        )
        # In "NAV per share" the rest is no ticker.
        tickered = closes > 1 and layout.roles[k] <= Role.LAST and not re.match("[a-z]+ ", owner)
        tickered &= owner in label
        if owner and (own_row or tickered):
            names.append(owner)
        elif label:
            names.append(
                label.removeprefix("<").removesuffix(">") if label[1:-1].isalpha() else label
            )
        else:
            names.append(
                f"column {k + 1}" if several else "price" if family.high is None else "close"
            )
    for rows in (layout.headings, layout.spread):
        if len(set(names)) < len(names):
            # A title stands over all columns, and tells none apart.
            rows = [row for row in rows[::-1] if len({row[k] for k in columns}) > 1]
            alone = [row for row in rows if len({row[k] for k in columns} - {""}) == len(columns)]
            rows = alone[-1:] or rows
            whole = [" ".join(dict.fromkeys(row[k] for row in rows if row[k])) for k in columns]
            names = [x or name for x, name in zip(whole, names, strict=True)]
    counts = Counter(names)
    return [x if counts[x] == 1 else f"{x} {k + 1}" for k, x in zip(columns, names, strict=True)]


def _bar(layout: Layout, family: Family, name: str, several: bool) -> list[Choice]:
    """The open, high, low, close and any volume; or a series that has no bar, as it is."""
    if family.high is None:
        return [Choice(family.close, name)]
    scale = None if family.traded == family.close else (family.close, family.traded)
    parts = [family.open, family.high, family.low, family.traded, family.volume]
    choices = []
    for part, k in zip(["Open", "High", "Low", "Close", "Volume"], parts, strict=True):
        if k is not None:
            title = f"{name} {part}" if several else layout.labels[k].strip("<>") or part
            choices.append(Choice(k, title, None if part == "Volume" else scale, part))
    return choices
