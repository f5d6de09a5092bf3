"""Can I trust these paths? Each measure stands beside what held-out real data scores."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.evaluation.copies import novelty
    from sbts_torch.evaluation.facts import correlations, lagged_correlation
    from sbts_torch.evaluation.result import Check, Evaluation
    from sbts_torch.evaluation.rivals import FilteredGarch
    from sbts_torch.evaluation.verdicts import evaluate
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
