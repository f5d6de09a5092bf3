"""Times of day that stand in a column of their own."""

import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from sbts_torch.parsing import Cells, Role, distinct, read_heading
from sbts_torch.tables.layout import CLOCK, NUMBER, TEXT, Layout

_HOURS = re.compile(r"([0-2]?\d(?::\d\d)?)\s*[-–~]\s*[0-2]?\d(?::\d\d)?|(?:H|HE|Hour) ?([0-2]?\d)")


def clock_column(layout: Layout, dated: Collection[int]) -> int | None:
    """The one that has the times of day for those ``dated`` columns."""
    for k, kind in enumerate(layout.kinds):
        if kind == NUMBER and k - 1 in dated and _slots(layout.sample(k)):
            return k
        if kind == TEXT and k < 5 and dated and _are_hours(layout.sample(k)):
            return k
        if k in dated or (kind != CLOCK and layout.roles[k] != Role.TIME):
            continue
        cells = layout.sample(k)
        digits = all(x.isdecimal() and len(x) <= 6 for x in cells[:3])
        # Hours and minutes repeat, as no series does.
        short = digits and len(layout.cells(k).unique()) <= 25
        counted = cells[-1:] == [str(len(cells))]
        bare = digits and not counted and not read_heading(layout.labels[k]).rest
        if kind == CLOCK or short or bare:
            return k
    return None


def _slots(cells: list[str]) -> int:
    """The half or quarter hours in a day, if the cells count them off from 1; else 0."""
    return next((n for n in (48, 96) if cells[: n + 1] == [*map(str, range(1, n + 1)), "1"]), 0)


def _are_hours(cells: list[str]) -> bool:
    """Whether they name most hours of a day, as 00 - 01, 9:00-9:30 or H1 do."""
    found = [match for match in map(_HOURS.fullmatch, cells) if match]
    return len(found) > 0.9 * len(cells) and len({x[1] or x[2] for x in found}) > 20


def with_clocks(days: Cells, clocks: Cells) -> Cells:
    texts, places = distinct(clocks)
    texts = [x[1] or x[2] if (x := _HOURS.fullmatch(text)) else text for text in texts]
    digits = max((len(text) for text in texts if text.isdecimal()), default=0)
    # Hours from 1 to 24 are named for their ends.
    shift = int(digits < 3 and "24" in texts and "0" not in texts)

    slots = _slots(clocks[:100].to_pylist())

    def spelled(clock: str) -> str:
        if clock.isdecimal() and slots:
            clock = "{}:{:02}".format(*divmod((int(clock) - 1) * 1440 // slots, 60))
        elif clock.isdecimal() and digits < 3:
            clock = f"{int(clock) - shift}:00"
        elif clock.isdecimal():
            clock = clock.zfill(6) if digits > 4 else clock.zfill(4) + "00"
            clock = f"{clock[:2]}:{clock[2:4]}:{clock[4:]}"
        return f" {clock}" if ":" in clock else ""

    days = pc.replace_substring_regex(days, "[T ]00:00:00$", "")
    timed = pc.binary_join_element_wise(
        days, pa.array(map(spelled, texts), pa.string()).take(places), ""
    )
    return pc.if_else(pc.match_substring(days, ":"), days, timed)
