"""A file's bytes as a table of text, whatever its container."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO, TYPE_CHECKING

from sbts_torch.containers.frames import frame_table, parquet_folder, parquet_frame
from sbts_torch.containers.table import Table, too_large
from sbts_torch.containers.text import text_table
from sbts_torch.containers.workbooks import OLD_EXCEL, Workbook
from sbts_torch.errors import InputError
from sbts_torch.parsing import Options, damaged

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 1 << 30
"""The limit on a file, and on what it unpacks to."""
_ZIP, _GZIP, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"PAR1"


def load_table(path: "Path | pd.DataFrame", options: Options) -> Table:
    """The file's one table, which in a workbook is its main sheet."""
    found = load(path, options)
    return found.main_table() if isinstance(found, Workbook) else found


def load(path: "Path | pd.DataFrame", options: Options) -> Table | Workbook:
    """The kind of file follows from its content, since extensions often lie."""
    if not isinstance(path, Path):
        return frame_table(path)
    if not path.exists():
        raise InputError("there is no such file. Check the name and the folder.")
    if path.is_dir():
        return frame_table(parquet_folder(path, _check_size))
    _check_size(path.stat().st_size)
    with path.open("rb") as handle:
        # A pipe has no size to check beforehand.
        data = handle.read() if path.is_file() else _bounded(handle)
    notes: list[str] = []
    try:
        if data.startswith(_GZIP):
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(_ZIP):
            data, notes = _unzipped(data)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged("archive", error) from None
    if data.startswith((_ZIP, OLD_EXCEL)):
        return Workbook(data, options, str(path))
    if data.startswith(_PARQUET):
        return frame_table(parquet_frame(data, _check_size))
    table = text_table(data, options, str(path))
    if isinstance(table, Table):
        table.notes += notes
    return table


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise too_large(f"{MOST_BYTES >> 20} MiB, packed or unpacked")


def _bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        _check_size(buffer.tell() + buffer.write(block))
    return buffer.getvalue()


def _unzipped(data: bytes) -> tuple[bytes, list[str]]:
    """A workbook as it is, or the one file of data in any other zip archive, with a note."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        _check_size(sum(member.file_size for member in members))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return data, []
        # Publishers pack notes with their data.
        found = [m for m in members if not _is_prose(archive, m)] or members
        if len(found) != 1:
            raise InputError(f"the archive holds {len(members)} files. Unpack it and pass one.")
        inner = archive.read(found[0])
    if inner.startswith(_ZIP):
        raise InputError("the archive holds a workbook or another archive. Unpack it first.")
    return inner, [f"of {len(members)} files only {found[0].filename!r} has data"][
        : len(members) - 1
    ]


def _is_prose(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    with archive.open(member) as handle:
        start = handle.read(1 << 16)
    return b"\0" not in start and len(start.translate(None, b"0123456789")) > 0.95 * len(start)
