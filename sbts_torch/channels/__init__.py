"""From users' names, dates and units to modelled tensors, and back."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.channels.cures import (
        CleanHistory,
        as_clean,
        cleaned,
        cleaned_as_declared,
        unbroken,
    )
    from sbts_torch.channels.frames import frame_of, later_dates, paths_frame
    from sbts_torch.channels.grids import (
        as_fraction,
        inward,
        is_apart,
        off_grid,
        quote_pairs,
        snapped,
        tick_of,
        whole_unit,
    )
    from sbts_torch.channels.history import History
    from sbts_torch.channels.intake import histories_of, history_of, in_order, tabular
    from sbts_torch.channels.kinds import SEASONS, Kind, Level, Price, Specification, declared
    from sbts_torch.channels.limits import adapted, check_values, cleaned_by_rules, units_of
    from sbts_torch.channels.ranks import rank_table, recut
    from sbts_torch.channels.rhythms import Rhythm, in_words, released, rhythm_of
    from sbts_torch.channels.rules import (
        BAR,
        Rule,
        bare_rule,
        close_of,
        curves_of,
        decoding_order,
        dependants,
        held_channels,
    )
    from sbts_torch.channels.seasons import Calendar, Waves, breaks_before, season_at
    from sbts_torch.channels.transforms import decode, encode, night_shares, overnight
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
