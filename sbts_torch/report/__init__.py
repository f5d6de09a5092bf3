"""Self-contained HTML pages and their plots."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.report.judging import evaluation_page
    from sbts_torch.report.page import Cell, Section, render
    from sbts_torch.report.plots import (
        COLOURS,
        data_uri,
        date_axis,
        densities,
        fan,
        panel,
        save_fan_chart,
    )
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
