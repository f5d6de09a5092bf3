"""Which columns say whose row it is, in a table that lists several series down the page."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbts_torch.parsing import Cells, Indices, distinct, filled_down


class Key(NamedTuple):
    """A column's distinct cells, and each row's place among them."""

    column: int
    names: list[str]
    places: Indices


def key_of(column: int, cells: Cells, times: Indices) -> Key:
    """Names that differ in case or by a stray point are one, unless both are in common use."""
    names, places = distinct(cells)
    named = places != names.index("") if "" in names[1:] and repeats(times) else None
    if (
        named is not None
        and named.mean() <= 0.5
        and len(names) > 2
        and np.diff(places[named]).all()
    ):
        # Each name stands once, over its rows.
        names, places = distinct(filled_down(cells))
    plain, merged = pd.factorize(pd.Index(names).str.casefold().str.strip(". "))
    if len(merged) == len(names):
        return Key(column, names, places)
    counts = np.bincount(places)
    slips = ((shares := counts / np.bincount(plain, counts)[plain]) < 0.1) | (shares > 0.9)
    if not slips.all() and repeats(times, plain[places]) > repeats(times, places):
        return Key(column, names, places)
    commonest = {plain[k]: names[k] for k in np.argsort(counts, kind="stable")}
    return Key(column, [commonest[k] for k in range(len(merged))], plain[places])


def together(*codes: Indices) -> Indices:
    """One code for each combination, counted from 0 in their order of appearance."""
    found = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        found = pd.factorize(found * (int(each.max()) + 1) + each)[0]
    return found


def repeats(*codes: Indices) -> int:
    return len(codes[0]) - int(together(*codes).max()) - 1


def choose_keys(candidates: Sequence[Key], times: Indices) -> list[Key]:
    """The fewest that make ``times`` unique, but for a rare repeat. Earlier ones are preferred."""
    chosen: list[Key] = []
    owners, left = np.zeros_like(times), repeats(times)
    while left:
        splits = [together(owners, key.places) for key in candidates]
        # A company that changes its name keeps its number, so fewer series are better.
        scores = [
            (repeats(times, x), x.max(), k)
            for k, x in enumerate(splits)
            if x.max() < len(times) / 2
        ]
        # A few repeats are a mistake, which a column of remarks must not explain away.
        gain = left - min(scores)[0] if scores else 0
        if gain < min(0.1 * left, 0.5 * (len(times) - left)) or (
            chosen and left < 0.01 * len(times)
        ):
            break
        left, _, best = min(scores)
        chosen, owners = [*chosen, candidates[best]], splits[best]
    for key in chosen[::-1]:
        if repeats(times, *(x.places for x in chosen if x is not key)) == left:
            chosen = [x for x in chosen if x is not key]
    return sorted(chosen, key=lambda key: key.column)


def groups_of(keys: Sequence[Key]) -> dict[str, Indices]:
    """Each series' rows, under its keys' names."""
    owners = together(*(key.places for key in keys))
    groups: dict[str, Indices] = {}
    for rows in np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1]):
        name = " ".join(key.names[key.places[rows[0]]] for key in keys).strip()
        groups[name if name not in groups else f"{name} {len(groups) + 1}"] = rows
    return groups
