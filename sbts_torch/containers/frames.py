"""Typed tables as text: frames, Parquet files, and folders of them."""

from collections.abc import Callable
from datetime import date, time
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbts_torch.containers.table import MOST_CELLS, Chunk, Table, chunks_of, too_large
from sbts_torch.errors import InputError
from sbts_torch.parsing import Cells, damaged


def spelled(value: Any) -> str:
    """A typed value as text. The exponent marks the point as a decimal one."""
    if isinstance(value, float | Decimal):
        if (value := float(value)).is_integer() and abs(value) < 1e19:
            return str(int(value))
        return repr(value) + ("e0" if repr(value)[-1].isdigit() and "e" not in repr(value) else "")
    return (
        value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)
    )


def frame_table(frame: pd.DataFrame) -> Table:
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    levels = range(frame.columns.nlevels)
    headings = ((0, list(map(str, frame.columns.get_level_values(k)))) for k in levels)
    lines = np.arange(1, len(frame) + 1)
    cells = pa.concat_arrays([pa.array([], pa.string()), *(_cells(x) for _, x in frame.items())])
    return Table([*chunks_of(headings), Chunk(lines, np.full_like(lines, frame.shape[1]), cells)])


def _cells(column: pd.Series) -> Cells:
    if column.dtype.kind not in "fiuM" or isinstance(column.dtype, pd.ArrowDtype):
        return pa.array(map(spelled, column), pa.string())
    # Arrow writes the fewest digits, so a float32 keeps those it was written with.
    cells = pa.array(column).cast(pa.string()).fill_null("")
    if column.dtype.kind == "f":
        return pc.replace_substring_regex(cells, r"^(-?\d+\.\d+)$", r"\1e0")
    return pc.replace_substring_regex(cells, r"\.0+($|[-+Z])", r"\1")


def parquet_frame(data: bytes, check_size: Callable[[int], None]) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        meta = file.metadata
        check_size(sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups)))
        if meta.num_rows * meta.num_columns > MOST_CELLS:
            raise too_large(f"{MOST_CELLS:,} cells")
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise damaged("Parquet file", error) from None


def parquet_folder(folder: Path, check_size: Callable[[int], None]) -> pd.DataFrame:
    """With a column for each ``key=value`` folder, and one that names each row's file."""
    parts, size = [], 0
    for file in sorted(folder.rglob("*")):
        place = file.relative_to(folder)
        if not file.is_file() or any(name.startswith((".", "_")) for name in place.parts):
            continue
        with file.open("rb") as handle:
            if handle.read(4) != b"PAR1" and file.suffix.lower() not in (".parquet", ".pq"):
                continue
        check_size(size := size + file.stat().st_size)
        try:
            part = parquet_frame(file.read_bytes(), check_size)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        part = part if part.index.dtype.kind in "iu" and not part.index.name else part.reset_index()
        keys = dict(unquote(name).split("=", 1) for name in place.parts[:-1] if "=" in name)
        parts.append(part.assign(**keys, file=place.with_suffix("").as_posix()))
    if not parts:
        raise InputError("it is a folder with no Parquet files. Pass one file of it.")
    whole = pd.concat(parts, ignore_index=True)
    # Files whose numbers have headings of their own need no names.
    headed = [name for part in parts for name in part.select_dtypes("float")]
    return (
        whole.drop(columns="file")
        if len(parts) > 1 and len({*headed}) == len(headed) > 0
        else whole
    )
