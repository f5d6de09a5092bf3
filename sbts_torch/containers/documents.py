"""JSON as a table: records, rows, columns, or any nesting of those."""

import json
import re
from collections import Counter
from itertools import chain, islice, product
from typing import Any

from sbts_torch.containers.frames import spelled
from sbts_torch.containers.table import MOST_CELLS, Table, chunks_of, too_large
from sbts_torch.errors import InputError
from sbts_torch.parsing import LineError, is_date, shown, stamp_kind

Record = dict[tuple[str, ...], Any]
"""A row's values, each under the keys that lead to it."""
_FACT = "\0"
"""Begins the path of a value that stands once for many rows."""


def json_table(text: str) -> Table:
    notes: list[str] = []
    try:
        # Microsoft's services wrap their epochs in a mark.
        text = re.sub(r'"\\?/Date\((-?\d+)([-+]\d{4})?\)\\?/"', _local_epoch, text)
        records = _records(_decoded(text), notes)
    except RecursionError:
        raise InputError("its JSON is nested too deeply. Export it as records or CSV.") from None
    paths = list(dict.fromkeys(chain.from_iterable(records)))
    if len(paths) * len(records) > MOST_CELLS:
        raise too_large(f"{MOST_CELLS:,} cells")
    # Numbers and dates that describe the whole answer, such as its count, are no columns.
    paths = [x for x in paths if x[:1] != (_FACT,) or _tells(x, records)]
    names = _names([tuple(key for key in path if key != _FACT) for path in paths])
    rows = ((k, [spelled(x.get(path)) for path in paths]) for k, x in enumerate(records, 1))
    table = Table(chunks_of(chain([(0, names)], rows)), ".", notes[:3])
    table.unit = "record"
    return table


def _local_epoch(match: re.Match[str]) -> str:
    zone = match[2] or "+0000"
    return str(int(match[1]) + int(f"{zone[0]}60000") * (60 * int(zone[1:3]) + int(zone[3:])))


def _decoded(text: str) -> Any:
    """One document, or one on each line."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return json.loads("[" + ",\n".join(filter(str.strip, text.splitlines())) + "]")
    except json.JSONDecodeError as error:
        raise LineError(error.lineno, f"the JSON is malformed ({error.msg}). Correct it.") from None
    except ValueError as error:
        raise InputError(f"the JSON is malformed ({error}). Correct it.") from None


def _tells(path: tuple[str, ...], records: list[Record]) -> bool:
    values = {record.get(path) for record in records}
    return len(values) > 1 or path[-1].lower().endswith(("symbol", "ticker"))


def _names(paths: list[tuple[str, ...]]) -> list[str]:
    """The last key of each, with as many before it as tell it from the others."""
    words = [[key for key in path if not key.startswith("#")] for path in paths]
    counts = Counter(tuple(path[-k:]) for path in words for k in range(1, len(path) + 1))
    ends = (
        next((x[-k:] for k in range(1, len(x)) if counts[tuple(x[-k:])] == 1), x) for x in words
    )
    return [" ".join(end) for end in ends]


def _is_plain(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _are_dates(values: list[Any], labelled: bool = False) -> bool:
    cells = [spelled(value) for value in values[:20] if value is not None]
    return bool(cells) and (all(map(is_date, cells)) or stamp_kind(cells, labelled) is not None)


def _is_dated(records: list[Record]) -> bool:
    columns = ([x.get(path) for x in records[:20]] for path in records[0])
    return any(len(set(column)) > 1 and _are_dates(column) for column in columns)


def _records(node: Any, notes: list[str]) -> list[Record]:
    if _is_plain(node):
        return [{(): node}]
    if isinstance(node, list):
        found: list[Record] = []
        for item in node:
            if isinstance(item, list) and all(map(_is_plain, item)):
                found.append({(f"#{k}",): value for k, value in enumerate(item)})
            else:
                found += _records(item, notes)
        return found
    if all(map(_is_plain, node.values())) and not any(map(str.isdigit, "".join(islice(node, 1)))):
        return [{(key,): value for key, value in node.items()}]
    if (cube := _json_stat(node) or _sdmx(node)) is not None:
        return cube
    if _are_dates(list(node), labelled=True) and not _are_dates([*node.values()][:1]):
        return [{("date",): key} | x for key, item in node.items() for x in _records(item, notes)]
    if len(node) > 1 and all(map(str.isdecimal, node)) and min(map(int, node)) == 0:
        return _records(list(node.values()), notes)
    return _combined({key: _records(item, notes) for key, item in _headed(node).items()}, notes)


def _headed(node: dict[str, Any]) -> dict[str, Any]:
    """Rows become records where a list of as many names stands beside them."""
    for key, rows in node.items():
        if not (isinstance(rows, list) and rows and all(isinstance(x, list) for x in rows)):
            continue
        for other, names in node.items():
            if other != key and isinstance(names, list) and len(names) == len(rows[0]):
                names = [x.get("name", x.get("label")) if isinstance(x, dict) else x for x in names]
                if all(isinstance(x, str) for x in names) and not _are_dates(names):
                    rest = {x: item for x, item in node.items() if x != other}
                    return rest | {key: [dict(zip(names, x, strict=False)) for x in rows]}
    return node


def _combined(parts: dict[str, list[Record]], notes: list[str]) -> list[Record]:
    """Tables with dates of their own are stacked, and columns of one length joined."""
    longest = max(map(len, parts.values()), default=0)
    single = {
        (key, *path): value
        for key, part in parts.items()
        if len(part) == 1
        for path, value in part[0].items()
    }
    if longest <= 1:
        return [single]
    several = {key: part for key, part in parts.items() if len(part) > 1}
    timed = [key for key, part in several.items() if _is_dated(part)]
    dated = [key for key in timed if len(parts[key][0]) > 1]
    main = max(timed or several, key=lambda key: len(parts[key]))
    used = [key for key in dated if parts[key][0].keys() == parts[main][0].keys()]
    if len(used) > 1:
        rows = [{("series", "#"): key} | record for key in used for record in parts[key]]
    else:
        used = [key for key, part in several.items() if len(part) == len(parts[main])]
        rows = [
            {_under(key, path): x for key in used for path, x in parts[key][row].items()}
            for row in range(len(parts[main]))
        ]
    notes += [f"the list {shown(key)} is not read" for key in dated if key not in used]
    facts = {(_FACT, *path): value for path, value in single.items()}
    return [facts | row for row in rows]


def _under(key: str, path: tuple[str, ...]) -> tuple[str, ...]:
    if path[:1] == (_FACT,):
        return (_FACT, key, *path[1:])
    # The cells of a row have no names.
    return (f"#{key}", *path) if path and path[0].startswith("#") else (key, *path)


def _json_stat(node: dict[str, Any]) -> list[Record] | None:
    """The format of statistical offices: one list of values, in the order of all dimensions."""
    try:
        axes, values = node["dimension"], node["value"]
        names = node.get("id") or axes["id"]
        codes = [_categories(axes[x]["category"]) for x in names]
    except (KeyError, TypeError, AttributeError):
        return None
    found = values if isinstance(values, dict) else {str(k): x for k, x in enumerate(values)}
    places = zip(range(MOST_CELLS), product(*codes), strict=False)
    return [
        {(x,): code for x, code in zip(names, place, strict=True)} | {("value",): found[str(k)]}
        for k, place in places
        if str(k) in found
    ]


def _categories(axis: dict[str, Any]) -> list[str]:
    """Its labels in order; or its codes, if they are dates or the labels repeat."""
    index, labels = axis.get("index") or list(axis["label"]), axis.get("label", {})
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    named = [labels.get(code, code) for code in codes]
    return codes if _are_dates(codes) or len(set(named)) < len(named) else named


def _sdmx(node: dict[str, Any]) -> list[Record] | None:
    """SDMX-JSON: each value's key counts into the lists of the dimensions' codes."""
    try:
        axes = (node.get("structure") or node["structures"][0])["dimensions"]
        data = node["dataSets"][0]

        def codes(level: str, key: str) -> Record:
            pairs = zip(axes.get(level, []), key.split(":"), strict=False)
            return {(x["id"],): x["values"][int(k)]["id"] for x, k in pairs}

        return [
            codes("series", key) | codes("observation", place) | {("value",): value[0]}
            for key, series in (data.get("series") or {"0": data}).items()
            for place, value in series["observations"].items()
        ]
    except (LookupError, TypeError, ValueError, AttributeError):
        return None
