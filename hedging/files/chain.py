"""End-of-day option quotes from a file, a frame, a workbook or a folder."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.files.chain_table import Label, quotes_in
from hedging.files.names import is_ticker, key_of
from sbts_torch.channels import tabular
from sbts_torch.containers import Workbook, load
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import naming
from sbts_torch.tables import Sheet, shared_options


@dataclass(frozen=True)
class ChainFile:
    """A chain as it was read, and the headings of the columns that it is ``priced_by``.

    ``quotes`` have a row for each, with these columns:

    - ``date``, which is NaT for a chain of one day that does not give it;
    - ``root``, ``expiry``, ``strike`` and ``call``, which name the contract;
    - ``price``, and ``spread``, which is the ask less the bid;
    - ``traded``, which is False for a close with no volume;
    - the ``last`` price, and the day of the ``last_trade``, where the chain has them;
    - ``american`` and ``multiplier``, as far as a symbol gives them, and else False and NaN;
    - the underlying's ``own`` price.
    """

    quotes: pd.DataFrame
    priced_by: list[str]


def source_of(name: str, given: Any) -> Path | pd.DataFrame:
    """The file or the frame that a user passed as the argument ``name``."""
    if isinstance(given, str | PathLike):
        return Path(given)
    if not isinstance(frame := tabular(given), pd.DataFrame):
        raise InputError(f"{name} is a {type(given).__name__}. Pass a DataFrame, or a file's path.")
    return frame


def read_chain(
    source: Path | pd.DataFrame,
    reading: dict[str, Any],
    dated: bool = True,
    beside: Sequence[Path] = (),
    underlyings: Sequence[str] = (),
    today: pd.Timestamp | None = None,
) -> ChainFile:
    """The quotes, which need dates if they must be ``dated``.

    The files that a folder is read ``beside``, such as the prices, may lie in it. A file or a sheet
    that names no root may be named for one of the ``underlyings``. A lone file that is named for a
    day far from ``today`` is of that day.
    """
    files: list[tuple[Path | pd.DataFrame, str]]
    is_folder = isinstance(source, Path) and source.is_dir()
    if is_folder:
        files = [(file, str(file.relative_to(source))) for file in _files(source, beside)]
    else:
        files = [(source, source.name if isinstance(source, Path) else "")]
    tables = []
    for file, own_name in files:
        where = str(file) if isinstance(file, Path) else "quotes"
        with naming(where):
            for title, sheet in _sheets(file, reading):
                text, is_part = f"{title} {own_name}", is_folder or bool(title)
                stem = title or Path(own_name).stem
                root = _named_for(text, underlyings) or (
                    stem if is_part and is_ticker(stem) else ""
                )
                tables.append(quotes_in(sheet, Label(where, text, root, is_part), dated, today))
    quotes = pd.concat([quotes for quotes, _ in tables], ignore_index=True)
    if len(tables) > 1 and underlyings and quotes["root"].any():
        # Beside files that are named for their underlyings, any other is on something else.
        quotes["root"] = quotes["root"].replace("", "another")
    return ChainFile(quotes, list(dict.fromkeys(x for _, headings in tables for x in headings)))


def _sheets(file: Path | pd.DataFrame, reading: dict[str, Any]) -> Iterator[tuple[str, Sheet]]:
    """Each table of quotes, with its sheet's name if there are several."""
    options = shared_options(reading)
    loaded = load(file, options)
    if not isinstance(loaded, Workbook):
        yield "", Sheet(loaded, options)
        return
    tables = {name: loaded.table(name) for name in loaded.with_data}
    struck = [
        name
        for name, table in tables.items()
        if any("strike" in cell.lower() for row in table.head[:20] for cell in row)
    ] or loaded.with_data[:1]
    loaded.name_what_is_read(struck)
    for name in struck:
        yield name if len(struck) > 1 else "", Sheet(tables[name], options)


def _named_for(text: str, underlyings: Sequence[str]) -> str:
    """The one of those underlyings whose ticker is a word of that text, or else nothing."""
    words = {key_of(x) for x in re.findall(r"[A-Za-z]+(?:[.-][A-Z]\b)?|[A-Za-z]+\d", text)}
    words |= {key_of(x) for x in re.split(r"[\W_]+", text)}
    found = set(map(key_of, underlyings)) & words
    return found.pop() if len(found) == 1 else ""


def _files(folder: Path, beside: Sequence[Path]) -> list[Path]:
    """Those of the commonest kind that have rows, in any subfolder too."""
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(x.startswith((".", "~$")) for x in file.relative_to(folder).parts)
        and not any(map(file.samefile, beside))
    ]
    kinds = Counter(file.suffix.lower() for file in files)
    kind = max(kinds, key=kinds.__getitem__, default="")
    if others := [file.name for file in files if file.suffix.lower() != kind]:
        text = (
            f"the {kind} files are read, and {len(others):,} others are not, such as {others[0]}."
        )
        warnings.warn(f"{folder}: {text}", DataWarning, stacklevel=3)
    files = [file for file in files if file.suffix.lower() == kind]
    if empty := [x for x in files if _is_empty(x)]:
        text = f"{len(empty):,} files have no rows, such as {empty[0].name}."
        warnings.warn(f"{folder}: {text}", DataWarning, stacklevel=3)
    if len(empty) == len(files):
        raise InputError(f"{folder}: the folder has no quotes. Put the chain's files in it.")
    return [file for file in files if file not in empty]


def _is_empty(file: Path) -> bool:
    """A holiday's download may have headings alone."""
    small = file.stat().st_size < 2000
    return small and not re.search(rb"[\n\r\0]", file.read_bytes().strip())
