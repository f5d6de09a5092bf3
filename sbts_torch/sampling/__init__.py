"""The sampler, which checks its input once and drives the stages below it."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.sampling.diagnosis import FAR, reaches
    from sbts_torch.sampling.sampler import SBTSSampler
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
