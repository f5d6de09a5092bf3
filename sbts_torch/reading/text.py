"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from sbts_torch.errors import InputError
from sbts_torch.reading.dates import is_clock, is_date
from sbts_torch.reading.numbers import is_number
from sbts_torch.reading.options import LineError, Options
from sbts_torch.reading.table import Row, Table, tidy
from sbts_torch.reading.words import known_words

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac-roman", "cp850")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "none": ""}
_SEPARATORS = ("\t", ";", "|", ",", " ", "")


def text_table(data: bytes, options: Options) -> Table:
    encoding, assumed = (options.encoding, False) if options.encoding else _encoding(data)
    try:
        start = data[: 1 << 20].decode(encoding, "ignore").lstrip("\ufeff")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Pass one such as cp1252.") from None
    if "\0" in start or re.match(
        r"\s*(<(!doctype|html|\?xml|table)|[{[]\s*[\"{[]|%PDF)", start, re.I
    ):
        raise InputError("it is not a table of text. Export it as CSV, Excel or Parquet.")
    declared = re.match(r'"?sep=(.)"?\s', start)
    separator = options.separator or (
        declared[1] if declared else _separator(start, options.decimal)
    )
    separator = _NAMED.get(separator, separator)
    if len(separator) > 1 or separator in ('"', "\r", "\n"):
        raise InputError(f"--separator is {separator!r}. Pass one character, tab, space or none.")
    lines = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    # With commas between cells, a decimal comma would have needed quotes.
    quoted = re.search(r'(^|[,\r\n]) *"[^"\r\n]*\d[.,]\d{3}[^"\r\n]*"', start)
    hint = "." if separator == "," and not quoted else None
    notes = [f"text read as {encoding} (see --encoding)"] if assumed else []
    try:
        return Table(islice(_rows(lines, separator), bool(declared), None), hint, notes)
    except UnicodeError:
        raise InputError(
            f"it is not valid {encoding} text. Name the right one with --encoding."
        ) from None


def _encoding(data: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is only the likeliest code page."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name, False
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 > 4 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), False
    try:
        data.decode()
        return "utf-8", False
    except UnicodeDecodeError:
        return max(_CODE_PAGES, key=lambda page: _sense(data[:4000].decode(page, "replace"))), True


def _sense(text: str) -> int:
    return known_words(text) + 2 * len(re.findall("[€£]|zł|Kč", text)) - 100 * ("\ufffd" in text)


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    # A character that no text holds leaves each line whole.
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                cell.count("\n") + cell.count("\r") > 2 or re.search(r"[\r\n]\d", cell)
                for cell in cells
            ):
                raise csv.Error("a quote is never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, f"the row is malformed ({error}). Correct its quotes.") from None


def _is_value(cell: str) -> bool:
    """Dates take almost any punctuation, but one that holds a separator is two cells."""
    return not re.search(r"[\t;|]", cell) and (is_number(cell) or is_date(cell) or is_clock(cell))


def _separator(start: str, decimal: str | None) -> str:
    """The separator under which most of the text reads as dates and numbers."""
    lines = [line for line in re.split(r"\r\n|\r|\n", start) if line.strip()][:120]
    scores, headed = {}, {}
    for separator in _SEPARATORS:
        # Line by line, so that a stray quote spoils one row only.
        rows = [
            [tidy(cell) for cell in next(_rows(iter([line[:100_000]]), separator))[1]]
            for line in lines
        ]
        typed = [sum(map(len, filter(_is_value, row[:40]))) for row in rows]
        widths = Counter(len(row) for row, size in zip(rows, typed, strict=True) if size)
        width = widths.most_common(1)[0][0] if widths else 0
        if (width > 1) == bool(separator):
            # Each cut gives up one character, which must not count against it.
            scores[separator] = sum(size + min(width, 40) - 1 for size in typed if size)
            headed[separator] = any(
                len(row) == width and not size for row, size in zip(rows[:20], typed, strict=False)
            )
    if not scores:
        return ""
    best = max(scores, key=lambda separator: scores[separator] * (0.9 if separator == " " else 1))
    if "" not in scores or scores[""] < 0.9 * scores[best] or len(scores) == 1:
        return best
    # Whole lines are numbers too, as in "1,234": only a heading tells one column from two.
    cut = max((separator for separator in scores if separator), key=scores.__getitem__)
    if headed[cut] and (cut != " " or not headed[""]):
        return cut
    if headed[""] or decimal == cut or cut == " " or scores[cut] < 0.9 * scores[""]:
        return ""
    raise InputError(
        f"{cut!r} may separate columns or belong to the numbers. "
        f"Say which with --separator {cut} or --separator none."
    )
