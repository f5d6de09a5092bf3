"""Where a table's headings, dates, keys and numbers are, in whatever layout."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.tables.forms import Form, shared_options
    from sbts_torch.tables.layout import DATE, NUMBER, Layout, kinds_of
    from sbts_torch.tables.rows import Block, blocks_of
    from sbts_torch.tables.sheet import Sheet
    from sbts_torch.tables.timeline import Timeline
    from sbts_torch.tables.turning import turned
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
