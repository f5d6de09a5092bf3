"""A channel's own rhythm: the rows on which it has a new value, with gaps or repeats between.

A slow channel is released once in ``every`` so many of a ``unit``: months, days or rows. That is on
the first row from the ``phase`` of the period on or, if ``early``, on the last row before it. A
period has about ``rows`` rows. A channel that trades on most rows has instead the times of the week
at which it is ``closed``. Dates are microseconds on the local clock.
"""

from typing import Any

import numpy as np

from sbts_torch.base import Array

DAY = 86_400_000_000
PERIODS = [("day", 1), ("day", 7), ("day", 14), *(("month", n) for n in (1, 2, 3, 6, 12))]
FEWEST = 10
Rhythm = dict[str, Any]
Dates = np.ndarray | None


def is_slow(rhythm: Rhythm) -> bool:
    return "every" in rhythm


def rhythm_of(values: Array, dates: Dates) -> Rhythm:
    """Of ``[length]`` values; empty if they keep the rhythm of the rows."""
    rows = np.flatnonzero(_news(values))
    if len(rows) < FEWEST:
        return {}
    gaps, seen = np.diff(rows), ~np.isnan(values)
    usual = int(np.median(gaps))
    # A policy rate may move at a year's meetings in a row, and then not for years.
    span = np.ptp(np.flatnonzero(seen))
    if usual >= 2 and 4 * usual * len(rows) >= span and 2 * np.ptp(rows) >= span:
        found = [_by_calendar(rows, dates, *period) for period in PERIODS if dates is not None]
        if best := next(filter(None, reversed(found)), None):
            hits = best.pop("hits")
            if hits >= 0.9 * len(rows) or (gaps % usual).any():
                return best
        # Without dates a month is known only as about so many rows.
        periods = gaps / usual
        even = abs(periods - periods.round().clip(1)) <= (
            0.15 if dates is None and usual > 15 else 0
        )
        regular = even.mean() > 0.9 and (even & (periods < 1.5)).mean() >= 0.5
        # Values that are seldom seen on successive rows can only be learnt at a slower rhythm.
        if regular or (seen[1:] & seen[:-1]).sum() < 0.1 * seen.sum():
            return {"unit": "row", "every": usual, "rows": usual}
    return {} if dates is None else _closed(values, dates)


def _news(values: Array) -> np.ndarray:
    """The rows whose value differs from the last, or stands alone between gaps."""
    seen, news = ~np.isnan(values), np.zeros(len(values), bool)
    news[np.flatnonzero(seen)[1:]] = np.diff(values[seen]) != 0
    return news | (seen & ~np.append(False, seen[:-1]) & ~np.append(seen[1:], False))


def _place(dates: np.ndarray, unit: str, every: int) -> Array:
    """In periods. Every month counts as 31 days, so that a day of the month is one phase."""
    if unit == "day":
        return dates / DAY / every
    months = dates.astype("M8[us]").astype("M8[M]")
    days = (dates - months.astype("M8[us]").astype(np.int64)) / DAY
    return (months.astype(np.int64) + days / 31) / every


def _by_calendar(rows: np.ndarray, dates: np.ndarray, unit: str, every: int) -> Rhythm:
    """If the news come at one time of such a period, in most periods, and once in each."""
    places = _place(dates[rows], unit, every)
    centre, periods = np.exp(2j * np.pi * places).mean(), places[-1] - places[0]
    which = (places - np.angle(centre) / 2 / np.pi).round()
    length = (rows[-1] - rows[0]) / max(periods, 1e-9)
    once = len(np.unique(which)) >= 0.95 * len(rows)
    if abs(centre) < 0.85 or not once or len(rows) < 0.25 * periods or length < 1.9:
        return {}
    phases, counts = np.unique((places % 1).round(9), return_counts=True)
    options = [
        {"unit": unit, "every": every, "phase": phase, "early": early, "rows": round(length)}
        for phase in [0.0, *phases[np.argsort(-counts)[:8]].tolist()]
        for early in (False, True)
    ]
    hits = [int(due(option, dates, len(dates), 0)[rows].sum()) for option in options]
    # A figure in tenths is often as it was the month before. Its few changes must then be on time.
    if len(rows) < 0.5 * periods and max(hits) < 0.9 * len(rows):
        return {}
    return options[int(np.argmax(hits))] | {"hits": max(*hits, 1)}


def _closed(values: Array, dates: np.ndarray) -> Rhythm:
    first, last = np.flatnonzero(~np.isnan(values))[[0, -1]]
    news = _news(values)[first + 1 : last + 1]
    times, which, counts = np.unique(
        dates[first + 1 : last + 1] % (7 * DAY), return_inverse=True, return_counts=True
    )
    shares = np.bincount(which, news) / counts
    closed = (shares <= 0.02) & (counts >= 4)
    # That many rows with no news must be far beyond chance.
    if not closed.any() or closed.all() or (share := news[~closed[which]].mean()) < 0.5:
        return {}
    chance = (1 - min(share, 0.9)) ** counts[closed]
    return {"closed": times[closed].tolist()} if chance.mean() * len(times) < 0.05 else {}


def due(rhythm: Rhythm, dates: Dates, length: int, last: int) -> np.ndarray:
    """Which of ``length`` rows have a new value by the rhythm, if the row ``last`` had one."""
    if rhythm.get("unit") == "row":
        return (np.arange(length) - last) % rhythm["every"] == 0
    assert dates is not None
    if not is_slow(rhythm):
        return ~np.isin(dates[:length] % (7 * DAY), rhythm["closed"])
    places = _place(dates, rhythm["unit"], rhythm["every"])
    turns = np.diff(np.floor(places - rhythm["phase"] + 1e-8)) > 0
    return (np.append(turns, False) if rhythm["early"] else np.append(False, turns))[:length]


def released(rhythm: Rhythm, values: Array, dates: Dates, steps: int = 0) -> np.ndarray:
    """Which rows of ``values``, and of ``steps`` after them, have a new value.

    A release that was due, and left a value that is filled forward as it was, counts too.
    """
    known, news = len(values), np.append(_news(values), np.zeros(steps, bool))
    if not is_slow(rhythm):
        return due(rhythm, dates, len(news), 0) | news
    rows = np.flatnonzero(news)
    planned = due(rhythm, dates, len(news), rows[-1] if len(rows) else 0)
    planned[:known] &= ~np.isnan(values)
    # One that came a little early or late does not come again.
    reach = (rhythm["rows"] - 1) // 2
    near = np.convolve(news, np.ones(2 * reach + 1))[reach : reach + len(news)] > 0
    news[np.argmax(~np.isnan(values))] = True
    return news | (planned & ~near)


def in_words(rhythm: Rhythm) -> str:
    if not is_slow(rhythm):
        days = {time // DAY for time in rhythm["closed"]}
        # Dates count from a Thursday.
        return "closed at weekends" if days == {2, 3} else "closed at some times of the week"
    every, unit = rhythm["every"], rhythm["unit"].replace("row", "step")
    every, unit = (every // 7, "week") if unit == "day" and every % 7 == 0 else (every, unit)
    return f"has a new value {f'once a {unit}' if every == 1 else f'every {every} {unit}s'}"
