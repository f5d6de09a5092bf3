"""From users' names, dates and units to modelled tensors, and back."""

from typing import TYPE_CHECKING

from sbts_torch.faces import on_first_use

if TYPE_CHECKING:
    from sbts_torch.channels.description import describe, specification_of
    from sbts_torch.channels.findings import adapted, check_values, find_rules
    from sbts_torch.channels.frames import (
        later_dates,
        paths_frame,
        warn_of_oddities,
    )
    from sbts_torch.channels.history import History
    from sbts_torch.channels.intake import history_of
    from sbts_torch.channels.kinds import Level, Price, Specification
    from sbts_torch.channels.rules import (
        BAR,
        Rule,
        bare_rule,
        close_of,
        decode,
        decoding_order,
        encode,
    )
    from sbts_torch.channels.seasons import Calendar, season_at
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
