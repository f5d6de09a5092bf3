"""A file's bytes as rows of text cells, whatever its container: text, a workbook or Parquet."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from sbts_torch.errors import InputError
from sbts_torch.parsing.options import Options
from sbts_torch.parsing.table import MOST_CELLS, Row, Table, blocks_of, too_large
from sbts_torch.parsing.text import text_table

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 1 << 30
"""The limit on a file, and on what it unpacks to."""
_OLD_EXCEL, _ZIP, _GZIP, _PARQUET = b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b"\x1f\x8b", b"PAR1"


def load_table(path: "Path | pd.DataFrame", options: Options) -> Table:
    """The kind of file follows from its content, since extensions often lie."""
    if not isinstance(path, Path):
        return Table(blocks_of(_frame_rows(path)))
    if not path.exists() or path.is_dir():
        raise InputError("there is no such file. Check the name and the folder.")
    _check_size(path.stat().st_size)
    with path.open("rb") as handle:
        # A pipe has no size to check beforehand.
        data = handle.read() if path.is_file() else _bounded(handle)
    try:
        if data.startswith(_GZIP):
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(_ZIP):
            data = _unzipped(data)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise _damaged("archive", error) from None
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return Table(blocks_of(_sheet_rows(data, options.sheet)))
    if data.startswith(_PARQUET):
        return Table(blocks_of(_parquet_rows(data)))
    return text_table(data, options)


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise too_large(f"{MOST_BYTES >> 20} MiB, packed or unpacked")


def _damaged(kind: str, error: Exception) -> InputError:
    return InputError(f"the {kind} is damaged or protected ({error}). Export or download it again.")


def _bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        _check_size(buffer.tell() + buffer.write(block))
    return buffer.getvalue()


def _unzipped(data: bytes) -> bytes:
    """A workbook as it is, or the one file of any other zip archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        _check_size(sum(member.file_size for member in members))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            for member in members:
                if member.filename.startswith("xl/worksheets/"):
                    _check_extent(archive.read(member))
            return data
        if len(members) != 1:
            raise InputError(f"the archive holds {len(members)} files. Unpack it and pass one.")
        inner = archive.read(members[0])
    if inner.startswith(_ZIP):
        raise InputError("the archive holds a workbook or another archive. Unpack it first.")
    return inner


def _check_extent(sheet: bytes) -> None:
    """The workbook reader fills the whole rectangle up to the furthest cell."""
    columns, rows = set[bytes](), 0
    for match in re.finditer(rb"""\br=["']([A-Z]{1,3})([0-9]{1,9})["'][^>/]*>""", sheet):
        columns.add(match[1])
        rows = max(rows, int(match[2]))
    width = max(
        (sum((c - 64) * 26**k for k, c in enumerate(name[::-1])) for name in columns), default=0
    )
    if rows * width > MOST_CELLS:
        raise too_large(f"{MOST_CELLS:,} cells, counted up to its furthest one")


def _cell(value: Any) -> str:
    """A typed value as text. The exponent marks the point as a decimal one."""
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e19:
            return str(int(value))
        return repr(value) + ("e0" if repr(value)[-1].isdigit() and "e" not in repr(value) else "")
    return (
        value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)
    )


def _sheet_rows(data: bytes, name: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        listing = ", ".join(map(repr, book.sheet_names))
        if name is not None and name not in book.sheet_names:
            raise InputError(f"there is no sheet {name!r}. Pass --sheet with one of {listing}.")
        sheets = [book.get_sheet_by_name(each) for each in book.sheet_names if name in (None, each)]
        sheets = [sheet for sheet in sheets if sheet.height]
        counts = [_numeric_rows(sheet.to_python(nrows=100)) for sheet in sheets]
        filled = [
            sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)
        ]
        if len(filled) > 1:
            raise InputError(f"several sheets hold data. Pass --sheet with one of {listing}.")
        rows = filled[0].to_python(skip_empty_area=False) if filled else []
    except CalamineError as error:
        raise _damaged("workbook", error) from None
    return ((line, [_cell(value) for value in row]) for line, row in enumerate(rows, start=1))


def _numeric_rows(rows: list[list[Any]]) -> int:
    """Counted up to five: any sheet with that many may be the one that the user means."""
    return min(sum(any(re.search(r"\d", str(value)) for value in row) for row in rows), 5)


def _parquet_rows(data: bytes) -> Iterator[Row]:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        meta = file.metadata
        _check_size(sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups)))
        if meta.num_rows * meta.num_columns > MOST_CELLS:
            raise too_large(f"{MOST_CELLS:,} cells")
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise _damaged("Parquet file", error) from None
    return _frame_rows(frame)


def _frame_rows(frame: "pd.DataFrame") -> Iterator[Row]:
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    for level in range(frame.columns.nlevels):
        yield 0, [str(label) for label in frame.columns.get_level_values(level)]
    for first in range(0, len(frame), 50_000):
        block = frame.iloc[first : first + 50_000]
        columns = [_column_cells(column) for _, column in block.items()]
        yield from enumerate(map(list, zip(*columns, strict=True)), start=first + 1)


def _column_cells(column: Any) -> list[str]:
    if column.dtype.kind == "f":
        # Through text, so that a float32 keeps the digits it was written with.
        return [
            _cell(float(text))
            for text in column.astype(str).fillna("nan").replace({"None": "nan", "<NA>": "nan"})
        ]
    return [_cell(value) for value in column]
