"""One cell's date and time, in their common spellings."""

import re
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from sbts_torch.parsing.words import fold

_LANGUAGES = "en de fr es it pt nl pl sv da nb fi cs ro hu tr ru el id"
_FILLERS = "st nd rd th er de del of r г m d 年 月 日 년 월 일 火 水 木 金 土"
TIME = re.compile(
    r"(?:^|(?<=\d)T|[\s,_]+)(?:at |um )?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r"\s*([ap]\.?m\.?(?![a-z]))?"
    r"\s*(?:(?:GMT|UTC)?\s?([-+])(\d\d?):?(\d\d)?)?"
    r"\s*(?:[a-z]{1,5}(?:/[a-z_]+)?|\(.*\)|\[.*\])?(?= \d{4}$|$)",
    re.IGNORECASE,
)
COMPACT = re.compile(r"(\d{8})[T ;_-]?(\d\d)(\d\d)(\d\d)?Z?")
_ZONE_ONLY = re.compile(r"(?<=^\d{4}-\d\d-\d\d)(?:Z|[-+]\d\d:\d\d)$")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
NUMERIC = re.compile(r"-?[0-9]+(?:\.[0-9]*)?(?:[eE]\+?[0-9]+)?")
INTERVAL = r"^([\d./ :-]+\d:\d\d) [-–] [\d./ :-]*\d:\d\d(?: \(\w+\))?$"
"""From one time to another. The first stands for both."""
YEAR = re.compile(r"[XF]?(\d{4})(?:\.0+|年度?|년)?")
_ERAS = {"M明治": 1867, "T大正": 1911, "S昭和": 1925, "H平成": 1988, "R令和": 2018}
_ERA = re.compile(r"([MTSHR](?=\d\d?\D\d\d?\D\d)|明治|大正|昭和|平成|令和) ?(\d\d?|元)")
_FLAG = re.compile(
    r"(?<=\w)(?:\s*\*+|\s*[(\[][a-zPRE1-9][)\]]|\s*\[(?:YR)?\d{4}\w*\]|(?:(?<=\d)| )[pPrR])$"
)
"""After a date: provisional, revised, estimated, a footnote's mark, or its code again."""
ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")


class Day(NamedTuple):
    """Three fields as written, the orders that their form allows, and the months that it spans."""

    fields: tuple[str, str, str]
    orders: tuple[str, ...] = ("ymd",)
    months: int = 0


@cache
def _calendar_words() -> tuple[dict[str, int], set[str]]:
    from babel import Locale

    months, weekdays = {"sept": 9, "mrz": 3, "maerz": 3}, set[str]()
    for locale in map(Locale, _LANGUAGES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in locale.months[context][width].items():
                    months.setdefault(fold(name).strip("."), number)
                weekdays.update(
                    _TOKEN.findall(fold(" ".join(locale.days[context][width].values())))
                )
    return months, weekdays | set(fold(_FILLERS).split())


@cache
def _quarter_words() -> tuple[set[str], set[str]]:
    """Those for a quarter, and those that make its number an ordinal."""
    from babel import Locale

    marks, others = {"qtr", "trim", "triwulan"}, set[str]()
    for locale in map(Locale, f"{_LANGUAGES} zh ja ko".split()):
        for width in ("wide", "abbreviated"):
            names = locale.quarters["format"][width].values()
            words = [{*re.findall(r"[^\W\d_]+", fold(name))} - {*ROMAN} for name in names]
            marks |= {*sorted(set.intersection(*words), key=len)[-1:]}
            others = others.union(*words)
    return marks, others - marks


def _part_of_year(tokens: list[str]) -> tuple[int, int, str] | None:
    """Of a quarter or a half-year: its months, its number, and any year beside it."""
    words = [x for x in tokens if not x.isdecimal() and x not in ROMAN]
    if not 0 < len(words) < len(tokens) <= 5:
        return None
    marks, ordinals = _quarter_words()
    mark, *others = [x for x in words if x not in ordinals] or [""]
    span = 3 if mark in marks else 6 if mark in ("h", "s") else 0
    numbers = [str(ROMAN.index(x) + 1) if x in ROMAN else x for x in tokens if x not in words]
    number, year = [*sorted(numbers, key=len), ""][:2]
    if others or not span or len(numbers) > 2 or not 0 < int(number[:5]) <= 12 // span:
        return None
    # With so short a year, H1 22 or T1 22 may be anything, and in Q01 02 either may be the year.
    short = len(year) == 2 > len(number) and (mark == "q" or len(mark) > 1)
    return (span, int(number), year) if len(year) in (0, 4) or short else None


@lru_cache(maxsize=4096)
def _month_word(word: str) -> str:
    """Any beginning of a month's name that fits one month only, such as Juill."""
    months = _calendar_words()[0]
    longer = [name for name in months if len(word) > 3 and name.startswith(word)]
    return longer[0] if word not in months and len({months[x] for x in longer}) == 1 else word


def _common_era(match: re.Match[str]) -> str:
    start = next(year for names, year in _ERAS.items() if match[1] in names)
    return str(start + int(match[2].replace("元", "1")))


@lru_cache(maxsize=4096)
def read_day(text: str) -> Day | None:
    text = _FLAG.sub("", text)
    text = text.replace(":", "-") if re.fullmatch(r"\d{4}(:Q?\d\d?){1,2}", text) else text
    if year := year_of(text):
        return Day((year, "1", "1"), months=12)
    if crop := re.fullmatch(r"(\d{4})/(\d{4})", text):
        # A crop year stands for its first. A longer span looks like a date, but has no month.
        return Day((crop[1], str(int(int(crop[2]) - int(crop[1]) == 1)), "1"), months=12)
    text = _ERA.sub(_common_era, text, count=1)
    tokens = _TOKEN.findall(fold(text))
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if (
        not digits
        or len(digits) > 3
        or max(map(len, digits)) > 8
        # Almost any punctuation will do, but a text that holds a separator is two cells.
        or re.search(r"[\t;|]" if words else r"[\t:;|$%+]|\d,[\d.]+$", text)
    ):
        return None
    long = [len(token) == 4 for token in digits]
    if (part := _part_of_year(tokens)) and part[2]:
        return Day((part[2], str(part[0] * (part[1] - 1) + 1), "1"), months=part[0])
    if words == ["w"] and long == [True, False] and 0 < int(digits[1]) < 54:
        monday = date(int(digits[0]) or 1, 1, 4)
        monday += timedelta(7 * int(digits[1]) - 7 - monday.weekday())
        return Day((str(monday.year), str(monday.month), str(monday.day)))
    months, ignored = _calendar_words() if words else ({}, set())
    if any(long) and not re.search(r"\d[ivx]|[ivx]\d", text, re.IGNORECASE):
        # Joined to its year, V or X is the code of a future's month.
        months = {numeral: k + 1 for k, numeral in enumerate(ROMAN)} | months
    words = [word if word in ignored else _month_word(word) for word in words]
    if any(word not in months and word not in ignored for word in words):
        return None
    # The last, since a weekday in front may be spelled like a month.
    named = [str(months[word]) for word in words if word in months][-1:]
    if named and len(digits) == 2 and sum(long) < 2:
        full, day = digits if long[0] or int(digits[0]) > 31 else digits[::-1]
        return Day((full, named[0], day))
    if named and len(digits) == 1 and len(digits[0]) in (1, 2, 4):
        return Day((digits[0].zfill(2), named[0], "1"), months=1)
    if len(digits) == 1 and len(digits[0]) in (7, 8) and not words:
        return Day((digits[0][:-4], digits[0][-4:-2], digits[0][-2:]))
    # Taiwan counts its years from 1912, in three digits.
    if len(digits[0]) == 3 and re.fullmatch(
        r"1\d\d([/.-])\d\d?\1\d\d?|1\d\d年\d\d?月(\d\d?日)?", text
    ):
        return Day((digits[0], digits[1], [*digits, "1"][2]), months=3 - len(digits))
    if any(len(token) not in (1, 2, 4) for token in digits) or sum(long) > 1:
        return None
    if (
        len(digits) == 2
        and any(long)
        and re.fullmatch(r"\d+(-?[Mm]| M|[-/]|\. )\d+|\d\d\.\d{4}\.?|\d+[年년] ?\d+[月월]", text)
        and not NUMERIC.fullmatch(text)
    ):
        full, month = digits if long[0] else digits[::-1]
        return Day((full, month, "1"), months=1)
    if len(digits) < 3 or long[1]:
        return None
    orders = ("ymd",) if long[0] else ("dmy", "mdy") if long[2] else ("dmy", "mdy", "ymd")
    return Day((digits[0], digits[1], digits[2]), orders)


def split_time(cell: str) -> tuple[str, int, int]:
    """The day's text, the microseconds on the local clock, and those of its offset from UTC."""
    if compact := COMPACT.fullmatch(cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}"
    match = TIME.search(cell) if ":" in cell else None
    if match is None:
        return _ZONE_ONLY.sub("", cell), 0, 0
    hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    if hours > 24 or int(minute) > 59:
        return cell, 0, 0
    clock = hours * 3600 + int(minute) * 60 + float((second or "0").replace(",", "."))
    zone = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) if sign else 0
    return cell[: match.start()] + cell[match.end() :], round(clock * 1e6), zone * 10**6


def is_date(cell: str) -> bool:
    """Whether ``cell`` is spelled like a date. A bare number is not: only its column can tell."""
    if not 3 < len(cell) < 80 or NUMERIC.fullmatch(cell):
        return False
    day = read_day(split_time(re.sub(INTERVAL, r"\1", cell))[0])
    return day is not None and (len(cell) > 5 or day.months > 0)


def year_of(cell: str) -> str | None:
    """The four digits of a cell that names a year alone."""
    cell = _FLAG.sub("", cell)
    match = YEAR.fullmatch(cell if cell.isascii() else _ERA.sub(_common_era, cell.replace(" ", "")))
    return match[1] if match else None


@lru_cache(maxsize=4096)
def period_of(cell: str) -> str | None:
    """A month, quarter or half-year in words, as M1, Q1 or S1."""
    text = fold(_FLAG.sub("", cell)).strip(". ")
    if month := re.fullmatch(r"m(0?[1-9]|1[0-2])|(\d\d?) ?[月월]", text):
        return f"M{month[1] or month[2]}"
    if (part := _part_of_year(_TOKEN.findall(text))) and not part[2]:
        return f"{'Q' if part[0] == 3 else 'S'}{part[1]}"
    if span := re.fullmatch(r"(1|4|7|10) ?[-–~] ?(3|6|9|12)月?", text):
        return f"Q{int(span[2]) // 3}" if int(span[2]) - int(span[1]) == 2 else None
    if text in ROMAN[:4]:
        return f"Q{ROMAN.index(text) + 1}"
    number = _calendar_words()[0].get(_month_word(text)) if text[:3].isalpha() else None
    return f"M{number}" if number else None


def year_and_period(cell: str) -> tuple[str, str]:
    """Those of a cell such as "2020 Jan", "Feb" or "2021". One that it lacks is empty."""
    year = re.search(r"(?<!\d)(?:1[7-9]|20)\d\d(?!\d)", cell)
    rest = cell.replace(year[0], "", 1).strip(" ./:-年") if year else cell
    return year[0] if year else "", period_of(rest) or ""


def months_in(cell: str) -> int:
    """How many months a date stands for: none for a day, and 12 for a year."""
    day = (
        None
        if ":" in cell[5:] or (NUMERIC.fullmatch(cell) and not year_of(cell))
        else read_day(cell)
    )
    return day.months if day else 0


def is_clock(cell: str) -> bool:
    return len(cell) < 40 and TIME.fullmatch(cell) is not None
