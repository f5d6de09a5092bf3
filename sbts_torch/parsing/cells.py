"""A column of text in Arrow. Python looks only at its distinct values, or at their shapes."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Cells: TypeAlias = pa.StringArray
Indices = NDArray[np.intp]
_PIECE = 1 << 18
_HARMLESS = bytes(set(range(32, 127)) - set(b"='\""))
_WRAPPED = re.compile(r"""^="(.*)"$|^'(.*?)'?$|^"(.*)"$|^=([-\d.,]+)$""")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# Invisible marks go, and full-width forms become ASCII.
_PLAINER = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}


def tidy(cell: str) -> str:
    """Without padding, invisible marks, and the wrappers that force text in a spreadsheet."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _COLOUR.sub("", cell).translate(_PLAINER))
    cell = cell.strip()
    if cell[:1] in "='\"" and (match := _WRAPPED.match(cell)):
        return "".join(match.groups("")).strip()
    return cell


def distinct(cells: Cells) -> tuple[list[str], Indices]:
    """The distinct values in their order of appearance, and each cell's place among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def shapes(cells: Cells, zeros: bool = False) -> tuple[list[str], Indices]:
    """`distinct`, with every digit as 1; but for any ``zeros``, which tell of a decimal mark."""
    table = bytes.maketrans(b"023456789", (b"0" if zeros else b"1") + b"1" * 8)
    text, ends = _bytes(cells)
    # Dates mostly have a single shape, which comparisons alone show.
    size = int(ends[1] - ends[0]) if len(cells) else 0
    if size and (np.diff(ends) == size).all():
        first = text[:size].to_pybytes().translate(table)
        if _all_like(first, text, b"123456789" if zeros else b"0123456789"):
            return [first.decode()], np.zeros(len(cells), np.int32)
    return distinct(translated(cells, table))


def _all_like(shape: bytes, text: pa.Buffer, digits: bytes) -> bool:
    """Whether ``text`` repeats the ``shape``, with any of the ``digits`` where that has a 1."""
    count = min(len(text), _PIECE) // len(shape) + 1
    least = np.frombuffer(shape.replace(b"1", digits[:1]) * count, np.uint8)
    slack = (least == digits[0]) * np.uint8(len(digits) - 1)
    codes = (np.frombuffer(x, np.uint8) for x in pieces(text, len(shape)))
    # A byte below the least wraps around, and so passes its slack too.
    return all((x - least[: len(x)] <= slack[: len(x)]).all() for x in codes)


def pieces(text: "pa.Buffer | bytes", unit: int = 1) -> Iterator[bytes]:
    """Of whole units, and small enough for the processor's cache."""
    size, view = unit * (_PIECE // unit + 1), memoryview(text)
    return (view[start : start + size].tobytes() for start in range(0, len(view), size))


def _bytes(cells: Cells) -> tuple[pa.Buffer, NDArray[np.int32]]:
    """All of their text, and the offsets of the cells' ends."""
    _, offsets, data = cells.buffers()
    if data is None or not len(cells):
        return pa.py_buffer(b""), np.zeros(len(cells) + 1, np.int32)
    ends = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells) + 1]
    return data[ends[0] : ends[-1]], ends


def holds_only(cells: Cells, characters: bytes) -> bool:
    """Quick if those ``characters`` lie close together, with few others between them."""
    low, high = min(characters), max(characters)
    between = set(range(low, high)) - set(characters)
    for piece in pieces(_bytes(cells)[0]):
        codes = np.frombuffer(piece, np.uint8)
        if codes.min() < low or codes.max() > high or any(x in piece for x in between):
            return False
    return True


def translated(cells: Cells, table: bytes) -> Cells:
    """With each byte changed by a table from `bytes.maketrans`."""
    text, ends = _bytes(cells)
    buffers = (ends - ends[0], text.to_pybytes().translate(table))
    return pa.StringArray.from_buffers(len(cells), *map(pa.py_buffer, buffers))


def empty_as_null(cells: Cells) -> Cells:
    empty = pc.equal(pc.binary_length(cells), 0)
    # From a copy, since Arrow before 24 garbles the other cells of a slice.
    return pc.if_else(empty, None, pa.concat_arrays([cells])) if pc.any(empty).as_py() else cells


def filled_down(cells: Cells) -> Cells:
    """Each empty cell as the last one above it that is not, as under a merged cell."""
    return pc.fill_null_forward(empty_as_null(cells)).fill_null("")


def by_shape(cells: Cells, test: Callable[[str], Any]) -> NDArray[np.bool_]:
    """``test`` for each cell. It must not depend on which digits a cell has."""
    kinds, places = shapes(cells)
    return np.array([bool(test(kind)) for kind in kinds], bool)[places]


def tidied(cells: Cells) -> Cells:
    if all(_are_tidy(cells[k : k + 30_000]) for k in range(0, len(cells), 30_000)):
        return cells
    cells = pc.ascii_trim_whitespace(cells)
    if holds_only(cells, _HARMLESS):
        return cells
    if not (untidy := by_shape(cells, lambda shape: tidy(shape) != shape)).any():
        return cells
    values, places = distinct(cells.filter(untidy))
    return pc.replace_with_mask(
        cells, untidy, pa.array(map(tidy, values), pa.string()).take(places)
    )


def _are_tidy(cells: Cells) -> bool:
    """A quick proof: they are printable ASCII, with no wrapper and no padding."""
    text = _bytes(cells)[0].to_pybytes()
    return holds_only(cells, _HARMLESS) and (
        b" " not in text or len(_bytes(pc.ascii_trim_whitespace(cells))[0]) == len(text)
    )
