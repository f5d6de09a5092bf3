"""From users' names, dates and units to modelled tensors, and back."""

from typing import TYPE_CHECKING

from sbts_torch.faces import on_first_use

if TYPE_CHECKING:
    from sbts_torch.channels.description import describe, specification_of
    from sbts_torch.channels.findings import find_rules
    from sbts_torch.channels.frames import (
        later_dates,
        on_one_clock,
        paths_frame,
        warn_of_oddities,
    )
    from sbts_torch.channels.grids import as_fraction, off_grid, snapped
    from sbts_torch.channels.history import History
    from sbts_torch.channels.intake import histories_of, history_of
    from sbts_torch.channels.kinds import Level, Price, Specification
    from sbts_torch.channels.limits import adapted, check_values
    from sbts_torch.channels.ranks import recut
    from sbts_torch.channels.rhythms import is_slow, released
    from sbts_torch.channels.rules import (
        BAR,
        Rule,
        bare_rule,
        close_of,
        curves_of,
        decoding_order,
    )
    from sbts_torch.channels.seasons import Calendar, season_at
    from sbts_torch.channels.transforms import decode, encode
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
