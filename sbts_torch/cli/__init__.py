"""The ``sbts`` command. Heavy imports wait inside functions, so that help is instant."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.cli.choices import read_scenario
    from sbts_torch.cli.common import (
        Device,
        File,
        Reading,
        Seed,
        Version,
        announced,
        history_on,
        load,
        new_app,
        progress,
        reads_prices,
        record,
        recorded,
        reported,
        run,
        say,
        title_of,
    )
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
