"""Rows with more or fewer cells than the others."""

import numpy as np
import pyarrow as pa

from sbts_torch.parsing import Indices, LineError, is_missing, parse_numbers
from sbts_torch.tables.layout import Layout
from sbts_torch.tables.values import decimal_hint


def check_widths(layout: Layout, rows: Indices, column: int) -> None:
    """A row with a cell too many or too few may have its price in another's place."""
    table = layout.table
    lengths, filled = (x[layout.first :][rows] for x in (table.lengths, table.filled))
    if not len(rows):
        return
    usual = int(np.bincount(lengths).argmax())
    headed = max((len(label) and k + 1 for k, label in enumerate(layout.labels)), default=0)
    complete = bool((filled[lengths == usual] == usual).all())
    # Short rows of one length stand or fall with those at the ends of their run.
    short = (lengths < usual) & (np.diff(lengths, prepend=0) | np.diff(lengths, append=0) != 0)
    odd = np.flatnonzero((filled > max(usual, headed)) | (complete & short)).tolist()
    mark = decimal_hint(layout) if odd else None
    for row in odd:
        cells = table.row(layout.first + rows[row])
        # A remark far to the right shifts nothing.
        remark = filled[row] > usual + 1 and not "".join(cells[max(usual, headed) :][:1])
        ended = lengths[row] < usual and _ends_early(layout, rows, lengths, row, mark or ".")
        if not (is_missing(cells[column]) or remark or ended):
            raise LineError(
                table.lines[layout.first + rows[row]],
                f"the row has {lengths[row]} cells, and the others have {usual}. Correct it; "
                "a number that holds the separator needs quotes.",
            )


def _ends_early(layout: Layout, rows: Indices, lengths: Indices, row: int, mark: str) -> bool:
    """Whether a short row lacks its last cells: its own last goes on from the same column of a
    longer neighbour, and not from that one's last. But a file's last row may have been cut."""
    longer = [k for k in (row - 1, row + 1) if 0 <= k < len(rows) and lengths[k] > lengths[row]]
    if row == len(rows) - 1 or not longer:
        return row < len(rows) - 1 or lengths[row - 1] == lengths[row]
    own, other = (layout.table.row(layout.first + rows[k])[: lengths[k]] for k in (row, longer[0]))
    cells = pa.array([own[-1], other[len(own) - 1], other[-1]])
    last, same, shifted = parse_numbers(cells, None, None, mark)
    if np.isnan([last, same, shifted]).any():
        return bool(np.isnan(last) == np.isnan(same) != np.isnan(shifted))
    return bool(abs(last - same) < 0.5 * abs(last - shifted))
