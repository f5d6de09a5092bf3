"""A workbook's sheets of data, with each percentage written as its user saw it."""

import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from itertools import islice, zip_longest
from typing import Any

from sbts_torch.containers.frames import spelled
from sbts_torch.containers.markup import Markup
from sbts_torch.containers.table import Row, Table, chunks_of
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import Options, damaged, is_date, is_number, period_of, shown, stamp_kind

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
Sheets = dict[str, tuple[bool, Callable[[], Iterable[Iterable[Any]]]]]
"""By name: whether a sheet is visible, and a way to its rows of values."""


class Workbook:
    """A binary workbook, or the text of one in markup. ``where`` is its name in a warning.

    ``visible`` names the sheets that are not hidden, and ``with_data`` those that are no notes,
    the main one first. If the user chose a sheet, both have that one alone.
    """

    def __init__(self, data: bytes | str, options: Options, where: str) -> None:
        self._where = where
        with _reading():
            self._sheets = sheets = _sheets(data)
            if options.sheet and options.sheet not in sheets:
                listing = ", ".join(map(repr, sheets))
                raise InputError(
                    f"there is no sheet {options.sheet!r}. Pass --sheet with one of {listing}."
                )
            unhidden = [name for name in sheets if sheets[name][0]] or list(sheets)
            self.visible = [options.sheet] if options.sheet else unhidden
            self.with_data, self._peers = _sheets_of_data(sheets, self.visible, not options.ahead)

    @property
    def hidden(self) -> list[str]:
        """The sheets that are not ``visible``."""
        return [name for name in self._sheets if name not in self.visible]

    def is_empty(self, name: str) -> bool:
        """Whether no cell of that sheet holds anything."""
        with _reading():
            return not any("".join(row).strip() for _, row in _rows(self._sheets[name][1]()))

    def table(self, name: str) -> Table:
        """The cells of that sheet."""
        with _reading():
            table = Table(chunks_of(_rows(self._sheets[name][1]())))
        # No separator can shift a cell here, so rows may be of any length.
        table.lengths[:] = table.width
        table.filled = table.filled.clip(max=table.width)
        return table

    def main_table(self) -> Table:
        """The one sheet to read, unless several have the same headings."""
        if self._peers:
            raise several_sheets(self._peers)
        table = self.table(self.with_data[0])
        table.notes += self.name_what_is_read(self.with_data[:1])
        return table

    def name_what_is_read(self, names: list[str]) -> list[str]:
        """A note for the summary, if there is a choice. It warns of other sheets that hold data."""
        if len(self._sheets) == 1:
            return []
        note = f"sheet {', '.join(map(shown, names))} of {len(self._sheets)} (see --sheet)"
        if others := [name for name in self.with_data if name not in names]:
            note += f", but not {', '.join(map(shown, others[:30]))}, which hold data too"
            warnings.warn(f"{self._where}: what is read is {note}.", DataWarning, stacklevel=4)
        return [note]


def several_sheets(names: list[str]) -> InputError:
    listing = ", ".join(map(repr, names))
    return InputError(f"several sheets hold data. Pass --sheet with one of {listing}.")


@contextmanager
def _reading() -> Iterator[None]:
    """Turn whatever a library raises at a broken workbook into one plain error."""
    from python_calamine import CalamineError
    from xlrd import XLRDError
    from xlrd.compdoc import CompDocError

    faults = (LookupError, OSError, SyntaxError, TypeError, ValueError, AssertionError)
    foreign = (CalamineError, XLRDError, CompDocError, struct.error, zipfile.BadZipFile, zlib.error)
    try:
        # The libraries warn of styles and extensions that hold no data.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (*faults, *foreign) as error:
        raise damaged("workbook", error) from None


def _rows(values: Iterable[Iterable[Any]]) -> Iterator[Row]:
    return ((line, list(map(spelled, row))) for line, row in enumerate(values, start=1) if row)


def _sheets_of_data(
    sheets: Sheets, visible: list[str], history: bool
) -> tuple[list[str], list[str]]:
    """The ``visible`` sheets that hold data, and those that are peers, of which none is the main.

    A sheet of notes has few rows in which numbers and dates stand as cells of their own. For a
    ``history``, sheets with a run of dates come first.
    """
    if len(visible) == 1:
        return visible, []
    counts, tops, dated = {}, {}, {}
    for name in visible:
        rows = [row[:60] for _, row in islice(_rows(sheets[name][1]()), 100)]
        dated[name] = any(map(_is_dated, [*zip_longest(*rows, fillvalue=""), *rows[:15]]))
        rows = [[*filter(None, row)] for row in rows]
        typed = [(sum(map(_is_value, row)), len(row)) for row in rows]
        counts[name] = sum(count for count, size in typed if count > 1 or count == size)
        words = ({x for x in row if not (is_number(x) or is_date(x))} for row in rows[:10])
        tops[name] = set(map(frozenset, filter(None, words)))
    most = max(counts.values())
    found = [name for name, count in counts.items() if count >= min(most / 3, 150) > 0]
    # Sheets with the same headings are peers, such as one for each ticker.
    alike = len(found) > 1 and all(tops[name] == tops[found[0]] for name in found)
    peers = list(found) if alike else []
    # A short history beside a long one is data too.
    found += [name for name in visible if name not in found and dated[name] and counts[name] >= 20]
    return sorted(found, key=lambda name: history and not dated[name]) or visible[:1], peers


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or period_of(cell) is not None


def _is_dated(line: Iterable[str]) -> bool:
    """Whether most cells of a row or column are dates that differ, or periods of a year."""
    cells = list(filter(None, line))
    dates = [x for x in cells if is_date(x) or period_of(x)]
    if len(set(dates)) > 3 and len(dates) > len(cells) / 2:
        return True
    stamps = [x for x in cells if x[0].isdecimal() and is_number(x)]
    return len(set(stamps)) > 5 and stamp_kind(stamps, False) is not None


def _sheets(data: bytes | str) -> Sheets:
    if isinstance(data, bytes):
        return _old_sheets(data) if data.startswith(OLD_EXCEL) else _zipped_sheets(data)
    if not (markup := Markup(data)).sheets:
        raise InputError("it is not a table of text. Export it as CSV, JSON, Excel or Parquet.")

    def rows(name: str) -> Iterator[list[Any]]:
        return ([_as_seen(*cell) for cell in row] for row in markup.sheets[name])

    return {x: (x not in markup.hidden, partial(rows, x)) for x in markup.sheets}


def _as_seen(value: Any, pattern: str | None) -> Any:
    """A percent sign that is neither quoted nor escaped makes a format show hundredths."""
    if type(value) in (int, float) and "%" in re.sub(r'".*?"|[\\_].', "", pattern or ""):
        return f"{Decimal(repr(value)).scaleb(2):f}e0%"
    return value


def _old_sheets(data: bytes) -> Sheets:
    import xlrd

    # Several exporters write sound sheets into a container whose sectors are miscounted.
    lenient = {"ignore_workbook_corruption": True, "logfile": io.StringIO()}
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, **lenient)
    formats = [getattr(book.format_map.get(x.format_key), "format_str", "") for x in book.xf_list]

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2e6:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):
            return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else bool(cell.value)
        return _as_seen(cell.value, formats[cell.xf_index])

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    return {x.name: (not x.visibility, partial(rows, x)) for x in book.sheets()}


def _zipped_sheets(data: bytes) -> Sheets:
    """Calamine is ten times as fast as openpyxl, but knows no formats, and fills every gap."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names and any(_needs_care(x, archive) for x in names):
            return _formatted_sheets(data)
        if "content.xml" in names:
            data = _with_percentages_as_text(archive)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except CalamineError:
        # It refuses an archive whose two lists of time stamps differ, as some exporters' do.
        return _formatted_sheets(data)

    def rows(name: str) -> list[list[Any]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    return {
        x.name: (x.visible == SheetVisibleEnum.Visible, partial(rows, x.name))
        for x in book.sheets_metadata
    }


def _needs_care(name: str, archive: zipfile.ZipFile) -> bool:
    """Whether this part of a workbook shows percentages, or has a cell far from the others."""
    if name == "xl/styles.xml":
        return bool(re.search(rb'numFmtId="(9|10)"|formatCode="[^"]*%', archive.read(name)))
    if not name.startswith("xl/worksheets/"):
        return False
    places = re.findall(rb"""\br=["']([A-Z]{1,3})([0-9]{1,9})["']""", archive.read(name))
    letters = max({x for x, _ in places}, key=lambda x: (len(x), x), default=b"")
    width = sum((code - 64) * 26**k for k, code in enumerate(letters[::-1]))
    return width * max((int(x) for _, x in places), default=0) > 10 * len(places) + 10_000


def _formatted_sheets(data: bytes) -> Sheets:
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[Any]]:
        # Each row is then only as long as its own cells.
        sheet.reset_dimensions()
        for row in sheet.iter_rows():
            cells = [None if x.value is None else _as_seen(x.value, x.number_format) for x in row]
            while cells and cells[-1] is None:
                cells.pop()
            yield cells

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {x.title: (x.sheet_state == "visible", partial(rows, x)) for x in book.worksheets}


def _with_percentages_as_text(archive: zipfile.ZipFile) -> bytes:
    """An OpenDocument workbook, whose cells say themselves that they are percentages."""

    def as_text(match: re.Match[bytes]) -> bytes:
        text = _as_seen(float(match[1]), "%").encode()
        return b'office:value-type="string" office:string-value="%s"' % text

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            pattern = rb'office:value-type="percentage"\s+office:value="([^"]+)"'
            copy.writestr(name, re.sub(pattern, as_text, archive.read(name)))
    return buffer.getvalue()
