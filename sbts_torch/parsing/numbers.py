"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbts_torch.parsing.cells import Cells, Indices, empty_as_null, holds_only, shapes, translated
from sbts_torch.parsing.options import LineError, shown

_MISSING = re.compile(
    r"[-–—.…?_*:]*|n[./]?[advc]\.?|nan|nat|null|none|nil|missing|<na>"
    r"|k\.? ?a\.?|b/d|\\n|#[^\d]*(/0!)?"
    r"|holiday|closed|no data",
    re.IGNORECASE,
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₩₺₿¢]|[A-Z]{3}|GB[px]|zł|kr\.?|Kč|Ft|Fr\.|lei|руб\.?)"
_MONTH = re.compile("JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC")
_DIGITS = "[.,]?[0-9](?:[0-9.,'’ \xa0\u2009\u202f]*[0-9.])?(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?\s*(?P<currency>{_CURRENCY}\s*)?[-+(]?)\s*"
    rf"(?P<digits>{_DIGITS})"
    # A bare 3M or 10K is a name, unlike 3.25M or $10K.
    r"(?P<size>(?(currency)|(?<=[.,][0-9]{2}))[KMB])?"
    rf"\s*(?P<after>%?\s*\)?\s*(?:{_CURRENCY})?\s*[-)]?)"
    # A statistical office's flag, such as p for provisional.
    r"(?:\*{1,3}| [bdeprsu]{1,2}| ?\([eprEPR]\))?"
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


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _split(cell: str) -> tuple[str, float] | None:
    """The digits, and the factor that a sign or a percent sign puts on them."""
    if _PLAIN.fullmatch(cell):
        return cell, 1.0
    match = len(cell) < 80 and _NUMBER.fullmatch(cell.replace("−", "-").replace("–", "-"))
    # TAS1 and 10YRS are names, and 2017 JAN is a month, though USD1.50 is a price.
    if not match or re.fullmatch(r"[A-Z]{3}\d+|\d+[A-Z]{3}", cell) or _MONTH.search(cell):
        return None
    marks = match["before"] + match["after"]
    size = {"K": 1e3, "M": 1e6, "B": 1e9}.get(match["size"], 0.01 if "%" in marks else 1)
    return match["digits"], -size if "-" in marks or "(" in marks else size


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


def plain_numbers(cells: Cells, mark: str | None) -> NDArray[np.float64] | None:
    """Quickly, if each cell is empty or has only a sign, digits and that decimal mark."""
    if holds_only(cells, f"-0123456789{mark or ''}".encode()):
        cells = translated(cells, bytes.maketrans(b",", b".")) if mark == "," else cells
        with suppress(pa.ArrowInvalid):
            values = empty_as_null(cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
            return None if np.isinf(values).any() else values
    return None


def parse_numbers(
    cells: Cells, lines: Indices | None, given: str | None, hint: str | None
) -> NDArray[np.float64]:
    """One column, with NaN for missing marks. ``hint`` serves if it proves no decimal mark.

    Without ``lines`` to name, whatever is no number is NaN too.
    """
    kinds, places = shapes(cells, zeros=True)
    parts, counts = [_split(kind) for kind in kinds], np.bincount(places, minlength=len(kinds))
    misfits = {
        mark: np.array([bool(part and not rule.fullmatch(part[0])) for part in parts], bool)
        for mark, rule in _GRAMMARS.items()
        if given in (None, mark)
    }
    mark = min(misfits, key=lambda mark: (counts @ misfits[mark], mark != hint))
    unsure = not (given or hint or any(misfit.any() for misfit in misfits.values()))
    faults: dict[str, Any] = {
        "is not a number. Correct it, or leave the cell empty.": [
            not (part or is_missing(kind)) for kind, part in zip(kinds, parts, strict=True)
        ],
        f"is not a number with {mark!r} as the decimal mark. "
        "Write all prices one way, and name the mark with --decimal.": misfits[mark],
        "has a mark that may separate decimals or thousands. "
        "Say which is the decimal mark: --decimal . or --decimal ,": [
            unsure and bool(part and re.search("[.,]", part[0])) for part in parts
        ],
    }
    for message, faulty in faults.items():
        if lines is not None and any(faulty):
            row = int(np.array(faulty)[places].argmax())
            raise LineError(lines[row], f"{shown(cells[row].as_py())} {message}")
    factors = np.array([part[1] if part else math.nan for part in parts], float)
    factors[misfits[mark]] = math.nan
    values = factors[places]
    digits = cells if np.isfinite(factors).all() else cells.filter(np.isfinite(values))
    if not all(_PLAIN.fullmatch(kind) for kind, part in zip(kinds, parts, strict=True) if part):
        digits = pc.replace_substring_regex(digits, r"\pL\.", "")
        digits = pc.struct_field(pc.extract_regex(digits, f"(?P<digits>{_DIGITS})"), 0)
        digits = pc.replace_substring_regex(digits, "['’ \xa0\u2009\u202f]", "")
    for old, new in ((",", ""),) if mark == "." else ((".", ""), (",", ".")):
        if any(old in kind for kind in kinds):
            digits = pc.replace_substring(digits, old, new)
    numbers, scales = digits.cast(pa.float64()).to_numpy(), values[np.isfinite(values)]
    # A hundredth is no binary fraction, so divide where it is one.
    values[np.isfinite(values)] = np.where(
        np.abs(scales) < 1, numbers * np.sign(scales) / 100, numbers * scales
    )
    if lines is not None and np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise LineError(
            lines[row], f"{shown(cells[row].as_py())} is too large a number. Correct it."
        )
    return values
