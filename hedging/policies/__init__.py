"""What a deep hedger is made of: its networks, its premium, its bands, and their saved forms."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.policies.bands import Plan, follow
    from hedging.policies.objective import Objective
    from hedging.policies.policy import Policy
    from hedging.policies.program import export
    from hedging.policies.saved import (
        HEDGER,
        check_checkpoint,
        is_version_1,
        reorder_optimizer,
        upgrade,
    )
    from hedging.policies.valuation import Valuation
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
