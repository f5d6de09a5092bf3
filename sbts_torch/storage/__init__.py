"""Files that we write, whole or not at all: saved modules, series and paths."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.storage.archive import Content, Format
    from sbts_torch.storage.atomic import check_output, replacing, replacing_all
    from sbts_torch.storage.tables import Block, as_text, check_paths_fit, write_paths, write_series
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
