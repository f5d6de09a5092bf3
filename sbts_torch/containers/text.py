"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sbts_torch.containers.documents import json_table
from sbts_torch.containers.encodings import encoding_of
from sbts_torch.containers.table import SAMPLE, SPARE, Chunk, Row, Table, chunks_of
from sbts_torch.containers.workbooks import Workbook
from sbts_torch.errors import InputError
from sbts_torch.parsing import LineError, Options, is_clock, is_date, is_number, pieces, tidy

BULK = 1 << 17
"""From this many bytes on, Arrow splits the rows."""
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "none": ""}
_ALIGNED = "  "
"""Columns that are padded to a width, whose cells may hold single spaces."""
_SEPARATORS = ("\t", ";", "|", ",", " ", _ALIGNED, "")


def text_table(data: bytes, options: Options, where: str) -> Table | Workbook:
    encoding, assumed = (options.encoding, False) if options.encoding else encoding_of(data)
    try:
        start = data[: 1 << 20].decode(encoding, "ignore").lstrip("\ufeff")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Pass one such as cp1252.") from None
    if "\0" in start or start.startswith("%PDF"):
        raise InputError("it is not a table of text. Export it as CSV, JSON, Excel or Parquet.")
    if re.match(r"\s*<(!|\?xml|(html|head|meta|style|body|div|table|workbook)\b)", start, re.I):
        return Workbook(data.decode(encoding, "replace"), options, where)
    if re.match(r'\s*(\{\s*"|\[\s*[-"{[\d])', start):
        return json_table(data.decode(encoding, "replace").lstrip("\ufeff"))
    declared = re.match(r'"?sep=(.)"?\s', start)
    separator = options.separator or (
        declared[1] if declared else _separator(start, options.decimal, options.ahead)
    )
    separator = _NAMED.get(separator, separator)
    if (len(separator) > 1 and separator != _ALIGNED) or separator in ('"', "\r", "\n"):
        raise InputError(f"--separator is {separator!r}. Pass one character, tab, space or none.")
    lines = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    # With commas between cells, a decimal comma would have needed quotes.
    quoted = re.search(r'(^|[,\r\n]) *"[^"\r\n]*\d[.,]\d{3}[^"\r\n]*"', start[: 1 << 17])
    hint = "." if separator == "," and not quoted else None
    notes = [f"text read as {encoding} (see --encoding)"] if assumed else []
    try:
        if len(data) >= BULK and separator.strip(" ") and separator.isascii() and not declared:
            text = (
                data.removeprefix(codecs.BOM_UTF8)
                if encoding.startswith("utf-8")
                else data.decode(encoding).encode()
            )
            if chunks := _split_in_bulk(text, separator):
                return Table(chunks, hint, notes)
        return Table(
            chunks_of(itertools.islice(_rows(lines, separator), bool(declared), None)), hint, notes
        )
    except UnicodeError:
        raise InputError(
            f"it is not valid {encoding} text. Name the right one with --encoding."
        ) from None


def _split_in_bulk(text: bytes, separator: str) -> list[Chunk] | None:
    """The rows of UTF-8 ``text``, or None if they are too irregular for Arrow."""
    first = text[: 1 << 18].decode(errors="ignore").splitlines()[:SAMPLE]
    if len(first) < 4:
        return None
    widths = Counter(len(next(_rows(iter([line]), separator), (0, []))[1]) for line in first)
    names, odd = list(map(str, range(widths.most_common(1)[0][0]))), dict[int, str]()

    calls = itertools.count()
    # Arrow may abort when memory runs out, so ask for it first. Untouched, it costs nothing.
    cells_per_byte = sum(x.count(separator) + 1 for x in first) / (1 + sum(map(len, first)))
    np.empty(int(len(text) * (4 + 16 * cells_per_byte)), np.uint8)

    def set_aside(row: Any) -> str:
        odd[row.number] = row.text
        return "skip" if next(calls) < 4000 else "error"

    def split(threads: bool) -> Any:
        odd.clear()
        return arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(use_threads=threads, column_names=names, block_size=1 << 22),
            arrow_csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=not text.isascii()
            ),
        )

    try:
        table = split(threads=True)
        # Only a single thread knows a row's number.
        table = split(threads=False) if odd else table
    except MemoryError:
        raise
    except (pa.ArrowException, ValueError):
        return None
    feeds = sum(np.count_nonzero(np.frombuffer(x, np.uint8) == 10) for x in pieces(text))
    count = (int(feeds) or text.count(b"\r")) + (not text.endswith((b"\n", b"\r")))
    if not names or table.num_rows + len(odd) != count:
        # A cell spans lines, or a quote is never closed.
        return None
    lines = np.delete(np.arange(1, count + 1), np.array(list(odd), int) - 1)
    rows = (
        (line, cells) for line, row in odd.items() for _, cells in _rows(iter([row]), separator)
    )
    cells = pa.concat_arrays([chunk for column in table.columns for chunk in column.chunks])
    return [
        Chunk(lines, np.full_like(lines, len(names)), cells),
        *chunks_of(rows, len(names) + SPARE),
    ]


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    elif separator == _ALIGNED:
        lines, separator = (re.sub(r"\s\s+|\t", "\x1f", line.strip()) for line in lines), ""
    # A character that no text holds leaves each line whole.
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(_holds_rows(x, separator) for x in cells):
                raise csv.Error("a quote is never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, f"the row is malformed ({error}). Correct its quotes.") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether its further lines are rows of data, and no prose."""
    rows = (
        [*filter(None, map(tidy, line.replace('"', "").split(separator or "\x1f")))]
        for line in cell.splitlines()[1:]
    )
    counts = ((sum(map(_is_value, row)), len(row)) for row in rows)
    return any(values > max(1, size / 4) or values == size == 1 for values, size in counts)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


def _separator(start: str, decimal: str | None, worded: bool) -> str:
    """The separator under which most of the text reads as dates and numbers.

    In a ``worded`` table, such as a book, one cell may hold several of those between spaces.
    """
    lines = [line for line in re.split(r"\r\n|\r|\n", start, maxsplit=500)[:500] if line.strip()][
        :120
    ]
    scores, headed = {}, {}
    for separator in _SEPARATORS:
        # Line by line, so that a stray quote spoils one row only.
        rows = [next(_rows(iter([line[:4000]]), separator))[1][:40] for line in lines]
        typed = [sum(map(len, filter(_is_value, map(tidy, row)))) for row in rows]
        widths = Counter(len(row) for row, size in zip(rows, typed, strict=True) if size)
        width = widths.most_common(1)[0][0] if widths else 0
        if (width > 1) == bool(separator):
            # Each cut gives up one character, which must not count against it.
            scores[separator] = sum(size + width - 1 for size in typed if size)
            headed[separator] = any(
                len(row) == width and not size for row, size in zip(rows[:20], typed, strict=False)
            )
    if not scores:
        return ""
    if worded and any(headed[x] for x in headed if x.strip(" ")):
        scores = {x: score for x, score in scores.items() if x.strip(" ")}
    # Remarks hold numbers between spaces too.
    spaces = 0.1 if any(headed[x] for x in headed if x.strip(" ")) and not headed.get(" ") else 0.9
    if scores.get(_ALIGNED, 0) < (0.98 if headed.get(_ALIGNED) else 1.05) * scores.get(" ", 0):
        scores.pop(_ALIGNED, None)
    elif _ALIGNED in scores and not headed.get(" "):
        scores.pop(" ", None)
        spaces = 0.9 if headed[_ALIGNED] else spaces
    best = max(scores, key=lambda x: scores[x] * (spaces if x.startswith(" ") else 1))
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
