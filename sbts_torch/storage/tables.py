"""Series and paths as CSV, Parquet or NumPy files, written block by block."""

import csv
import io
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from sbts_torch.base import iso
from sbts_torch.errors import InputError

Block = NDArray[np.float64]
"""``[paths, steps + 1, channels]``."""

MOST_VALUES = 10**11
MOST_STEPS = 10**6
_LEAST_BYTES = {".csv": 20, ".parquet": 4, ".npy": 8}


def as_text(name: str) -> str:
    """A user's name that no spreadsheet will run as a formula."""
    return (
        f"'{name}"
        if name.lstrip()[:1] in ("=", "+", "-", "@") or name[:1] in ("\t", "\r")
        else name
    )


def write_series(frame: pd.DataFrame, stream: IO[str], index_name: str) -> None:
    """CSV with ISO dates first, and every digit that the values have."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([index_name, *map(as_text, frame.columns)])
    writer.writerows(zip(iso(frame.index), *frame.to_numpy().T.tolist(), strict=True))


def check_paths_fit(out: Path, paths: int, steps: int, channels: int) -> None:
    """Refuse at once an output of an unknown kind, over the limits, or too large for the disk."""
    if out.suffix.lower() not in _LEAST_BYTES:
        raise InputError(f"{out} has no known extension. End it in .csv, .parquet or .npy.")
    values = paths * (steps + 1) * channels
    if values > MOST_VALUES or steps > MOST_STEPS:
        raise InputError(
            f"{paths:,} paths of {steps:,} steps are over the limit of {MOST_VALUES:,} values and "
            f"{MOST_STEPS:,} steps. Ask for fewer --paths or --steps."
        )
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    need, free = values * _LEAST_BYTES[out.suffix.lower()], shutil.disk_usage(folder).free
    if need > free:
        raise InputError(
            f"{out} needs at least {need / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. "
            "Ask for fewer --paths or --steps, or choose another disk."
        )


def write_paths(
    file: Path,
    kind: str,
    blocks: Iterable[Block],
    numbers: range,
    dates: pd.Index,
    names: Sequence[str],
) -> None:
    """Write the paths with these ``numbers``. A table has one row for each path and date."""
    with file.open("wb") as handle:
        if kind == ".npy":
            shape = (len(numbers), len(dates), len(names))[: 2 if len(names) == 1 else 3]
            np.lib.format.write_array_header_1_0(
                handle, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
            for block in blocks:
                handle.write(np.ascontiguousarray(block, "<f8").data)
            return
        dated = isinstance(dates, pd.DatetimeIndex)
        keys = [key + "_" * (key in names) for key in ("path", "date" if dated else "step")]
        when = pa.array(iso(dates) if dated and kind == ".csv" else dates)
        schema = pa.schema(
            [(keys[0], pa.int64()), (keys[1], when.type), *((name, pa.float64()) for name in names)]
        )
        if kind == ".csv":
            heading = io.StringIO()
            csv.writer(heading, lineterminator="\n").writerow([*keys, *map(as_text, names)])
            handle.write(heading.getvalue().encode())
            bare = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
            writer = arrow_csv.CSVWriter(handle, schema, write_options=bare)
        else:
            writer = parquet.ParquetWriter(handle, schema, use_dictionary=keys)
        with writer:
            for table in _tables(blocks, numbers.start, when, schema):
                writer.write_table(table)


def _tables(
    blocks: Iterable[Block], first: int, when: pa.Array, schema: pa.Schema
) -> Iterator[pa.Table]:
    for block in blocks:
        count, length, channels = block.shape
        keys = [
            np.arange(first, first + count).repeat(length),
            when.take(np.tile(np.arange(length), count)),
        ]
        yield pa.table([*keys, *np.ascontiguousarray(block.reshape(-1, channels).T)], schema=schema)
        first += count
