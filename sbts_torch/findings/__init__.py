"""From a history, and what the user said of it, to a rule for each channel; and back to words."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.findings.description import describe, specification_of
    from sbts_torch.findings.search import find_rules
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
