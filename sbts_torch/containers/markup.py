"""HTML tables and Excel's XML of 2003, which many sites send under the name of a workbook."""

from html.parser import HTMLParser

from sbts_torch.containers.table import too_large

Attributes = dict[str, str | None]
_MOST_SKIPPED = 5_000_000
"""Cells that are merged or skipped cost no text, so the file's size does not bound them."""


class Markup(HTMLParser):
    """``sheets`` has each table's rows by name. A cell is its value and its number format.

    An XML parser would refuse the bare ampersands and unclosed tags that such files have.
    """

    # A workbook's style holds tags, where a page's holds text.
    CDATA_CONTENT_ELEMENTS = ("script",)  # type: ignore[misc]

    def __init__(self, text: str) -> None:
        super().__init__()
        self.sheets: dict[str, list[list[tuple[str | float, str | None]]]] = {}
        self.hidden: set[str] = set()
        self._formats: dict[str | None, str | None] = {}
        self._named: Attributes = {}
        self._open: list[tuple[str, dict[int, int]]] = []
        """The tables that are not yet closed, each with the last row that is merged, by column."""
        self._cell: Attributes | None = None
        self._text: list[str] = []
        self._skipped = 0
        self.feed(text)
        self._end_cell()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.rpartition(":")[2], {key.rpartition(":")[2]: x for key, x in attrs}
        if tag in ("table", "tr", "row", "td", "th", "cell", "comment"):
            self._end_cell()
        if tag in ("style", "worksheet"):
            self._named = given
        elif tag == "numberformat":
            self._formats[self._named.get("id")] = given.get("format")
        elif tag == "visible" and self.sheets:
            self.hidden.add(list(self.sheets)[-1])
        elif tag == "table":
            name = self._named.pop("name", None) or f"table {len(self.sheets) + 1}"
            self.sheets[name] = []
            self._open.append((name, {}))
        elif tag in ("tr", "row") and self._open:
            self.sheets[self._open[-1][0]].append([])
        elif tag in ("td", "th", "cell") and self._open:
            self._cell, self._text = given, []
        elif tag == "data" and self._cell is not None:
            self._cell["kind"] = given.get("type")
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if (tag := tag.rpartition(":")[2]) in ("table", "td", "th", "cell"):
            self._end_cell()
        if tag == "table" and self._open:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._text.append(data)

    def _end_cell(self) -> None:
        cell, self._cell = self._cell, None
        if cell is None or not (rows := self.sheets[self._open[-1][0]]):
            return
        row, merged, text = rows[-1], self._open[-1][1], " ".join("".join(self._text).split())
        width = max(_count(cell, "colspan"), _count(cell, "mergeacross") + 1)
        place = max(len(row), _count(cell, "index") - 1)
        while merged.get(place, 0) >= len(rows):
            place += 1
        self._skipped += place - len(row) + width - 1
        if self._skipped > _MOST_SKIPPED:
            raise too_large(f"{_MOST_SKIPPED:,} merged or skipped cells")
        row += [("", None)] * (place - len(row))
        last = len(rows) + max(_count(cell, "rowspan") - 1, 0)
        merged |= dict.fromkeys(range(len(row), len(row) + width), last)
        shown = self._formats.get(cell.get("styleid"))
        row.append((_typed(text, cell), "%" if shown == "Percent" else shown))


def _count(cell: Attributes, name: str) -> int:
    text = cell.get(name) or ""
    return int(text) if text.isdecimal() and len(text) < 10 else 0


def _typed(text: str, cell: Attributes) -> str | float:
    try:
        return float(text) if cell.get("kind") == "Number" else text
    except ValueError:
        return text
