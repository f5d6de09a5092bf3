"""From a file's bytes to a table of text, whatever its format."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.containers.sources import load, load_table
    from sbts_torch.containers.table import SAMPLE, Chunk, Table, too_large
    from sbts_torch.containers.workbooks import Workbook, several_sheets
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
