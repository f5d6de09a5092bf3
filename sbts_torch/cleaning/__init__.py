"""The flaws of a history, and their cures: faulty cells, splits, changes of unit, long gaps."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.cleaning.cells import are_strays, holiday_rows, lone_zeros, missing_codes
    from sbts_torch.cleaning.evidence import (
        CERTAIN,
        LEAST_SPLIT,
        Evidence,
        evidence_of,
        is_volume,
        strongest,
    )
    from sbts_torch.cleaning.flaws import Doubt, Expected, FaultyCells, Flaw, Gap, Observed, Split
    from sbts_torch.cleaning.gaps import long_gaps, spliced
    from sbts_torch.cleaning.jumps import LEAST_JUMP, log_moves, wanders
    from sbts_torch.cleaning.search import flaws_of
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
