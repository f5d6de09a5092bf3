"""Schrödinger bridge time series generation in PyTorch."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

__version__ = "0.4.0"

if TYPE_CHECKING:
    from sbts_torch import datasets
    from sbts_torch.bridge import VE, VP, Brownian, Reference, SubVP
    from sbts_torch.channels import Level, Price
    from sbts_torch.errors import DataWarning, InputError, ReachWarning, ReplayWarning, SBTSWarning
    from sbts_torch.evaluation import evaluate, novelty
    from sbts_torch.kernel import theory_sizes
    from sbts_torch.reading import read_prices
    from sbts_torch.sampling import SBTSSampler
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
