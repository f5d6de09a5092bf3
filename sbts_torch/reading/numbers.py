"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.reading.options import LineError, shown

_MISSING = re.compile(
    r"[-–—.?_*]*|n[./]?[advc]\.?|nan|nat|null|none|nil|missing|<na>"
    r"|k\.? ?a\.?|b/d|\\n|#[^\d]*(/0!)?"
    r"|holiday|closed|no data",
    re.IGNORECASE,
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₩₺₿¢]|[A-Z]{3}|GB[px]|zł|kr\.?|Kč|Ft|Fr\.|lei|руб\.?)"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?\s*(?:{_CURRENCY}\s*)?[-+(]?)\s*"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9.])?(?:[eE][-+]?[0-9]+)?)"
    rf"\s*(?P<after>%?\s*\)?\s*(?:{_CURRENCY})?\s*[-)]?)"
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    mark = rf"([{group}'’\s])"
    # Groups of three, or the Indian twos before a last three; one number has one kind of mark.
    threes = rf"[1-9][0-9]{{0,2}}{mark}[0-9]{{3}}(?:\1[0-9]{{3}})*"
    twos = rf"[1-9][0-9]?{mark}(?:[0-9]{{2}}\2)+[0-9]{{3}}"
    fraction = rf"(?:[{decimal}][0-9]*)?"
    return re.compile(rf"[0-9]*{fraction}(?:[eE][-+]?[0-9]+)?|(?:{threes}|{twos}){fraction}")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = re.compile(r"[0-9]+(?:[.,][0-9]+)?")
_TO_FLOAT = {
    ".": lambda digits: re.sub(r"[,'’\s]", "", digits),
    ",": lambda digits: re.sub(r"[.'’\s]", "", digits).replace(",", "."),
}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _split(cell: str) -> tuple[str, float] | None:
    """The digits, and the factor that a sign or a percent sign puts on them."""
    if _PLAIN.fullmatch(cell):
        return cell, 1.0
    match = len(cell) < 80 and _NUMBER.fullmatch(cell.replace("−", "-").replace("–", "-"))
    if not match:
        return None
    marks = match["before"] + match["after"]
    return match["digits"], (-1 if "-" in marks or "(" in marks else 1) / (
        100 if "%" in marks else 1
    )


def decimals_of(cell: str) -> set[str]:
    """The decimal marks under which ``cell`` is a number."""
    parts = _split(cell)
    return {mark for mark, rule in _GRAMMARS.items() if parts and rule.fullmatch(parts[0])}


def is_number(cell: str) -> bool:
    return bool(decimals_of(cell))


def decimal_shown(cells: Sequence[str]) -> str | None:
    """The one decimal mark that ``cells`` prove, if they do."""
    proven = {mark for marks in map(decimals_of, cells) if len(marks) == 1 for mark in marks}
    return proven.pop() if len(proven) == 1 else None


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], given: str | None, hint: str | None
) -> NDArray[np.float64]:
    """One column, with NaN for missing marks. ``hint`` serves if it proves no decimal mark."""
    parts = [_split(cell) for cell in cells]
    for cell, line, part in zip(cells, lines, parts, strict=True):
        if part is None and not is_missing(cell):
            raise LineError(
                line, f"{shown(cell)} is not a number. Correct it, or leave the cell empty."
            )
    misfits = {
        mark: [k for k, part in enumerate(parts) if part and not rule.fullmatch(part[0])]
        for mark, rule in _GRAMMARS.items()
        if given in (None, mark)
    }
    mark = min(misfits, key=lambda mark: (len(misfits[mark]), mark != hint))
    if misfits[mark]:
        row = misfits[mark][0]
        raise LineError(
            lines[row],
            f"{shown(cells[row])} is not a number with {mark!r} as the decimal mark. "
            "Write all prices one way, and name the mark with --decimal.",
        )
    if not (given or hint or any(misfits.values())):
        for cell, line, part in zip(cells, lines, parts, strict=True):
            if part and ("." in part[0] or "," in part[0]):
                raise InputError(
                    f"the mark in {shown(cell)} (line {line}) may separate decimals or thousands. "
                    "Say which is the decimal mark: --decimal . or --decimal ,"
                )
    clean = _TO_FLOAT[mark]
    values = np.array([float(clean(part[0])) * part[1] if part else math.nan for part in parts])
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise LineError(lines[row], f"{shown(cells[row])} is too large a number. Correct it.")
    return values
